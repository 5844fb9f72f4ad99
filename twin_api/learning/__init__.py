"""How replicas share the fleet's experience, and how it is shown."""
