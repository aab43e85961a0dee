"""Servers, processes and reference answers that the tests and the benchmark share."""
