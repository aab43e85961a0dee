"""What gating on each number saves in a simulated city. Run it with `make closed-loop`."""
