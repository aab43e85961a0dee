"""How well saturation follows the true state of simulated cities. Run it with `make accuracy`."""
