from mfdstream.cli import main

main()
