"""What is usual at this time, and what the next hour will bring."""
