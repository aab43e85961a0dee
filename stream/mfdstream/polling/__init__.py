"""Ask congestion services, and put their replies on the input topic."""
