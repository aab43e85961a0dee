"""Old import paths, which tests/stream/worker still uses."""
