"""Benchmarks. No test is timed."""
