"""From Redis to Kafka: decide when a step is complete, measure it, and publish the result."""
