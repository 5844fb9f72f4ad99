"""The physical world."""
