"""What every command needs of its process: clocks, signals, the terminal and output files."""
