"""From Kafka to Redis: fetch records in batches, check them, and store each once."""
