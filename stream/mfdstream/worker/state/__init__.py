"""The state in Redis: its keys, its stored values, and the one way in which it is written."""
