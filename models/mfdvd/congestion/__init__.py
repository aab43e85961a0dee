"""Congestion samples, and the delay and the slowdown that they give over a span of time."""
