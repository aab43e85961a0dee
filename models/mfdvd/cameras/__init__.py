"""What the pattern of reads says of the cameras: which are silent, and whether all have stopped."""
