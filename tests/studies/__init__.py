"""What the docs' figures come from. `make studies` holds their targets."""
