"""Keep the worker going: retries through outages, periodic checks, and what probes are told."""
