"""What users are told: messages, with their states and flags, and alerts."""
