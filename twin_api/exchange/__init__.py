"""What replicas tell each other over Redis pub/sub."""
