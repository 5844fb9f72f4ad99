"""All that exists only for earlier clients and formats."""
