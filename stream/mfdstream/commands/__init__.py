"""What each command does. `mfdstream.cli` imports these only when one is run."""
