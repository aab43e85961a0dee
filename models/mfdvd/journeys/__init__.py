"""What a plate's reads at one camera and then at another say of the traffic."""
