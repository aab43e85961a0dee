"""What cannot be counted, worked out from measurements and a model."""
