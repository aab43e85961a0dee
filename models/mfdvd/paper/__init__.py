"""Han et al.'s method: the volume, the delay, and the curve that is fitted to them."""
