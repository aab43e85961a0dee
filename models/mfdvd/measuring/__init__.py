"""From reads and samples to the measurements of each window, the same live and offline."""
