"""Clients for Kafka and Redis, reading our own topics back, and the embedded servers."""
