"""Faults on real workers, Apache Kafka and Redis. `make soak` runs them at length."""
