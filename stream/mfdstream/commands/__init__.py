"""What each command does. Its flags are in `cli`."""
