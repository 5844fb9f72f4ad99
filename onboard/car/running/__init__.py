"""A call, from the function that was wrapped to its record."""
