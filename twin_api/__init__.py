"""The twin service and its client."""
