"""Simulated cities whose true state is known."""
