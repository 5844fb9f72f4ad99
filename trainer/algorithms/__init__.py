"""The learning algorithms and their networks."""
