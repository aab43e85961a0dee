"""What the cameras, the journeys between them and the congestion feed show, and their faults."""
