"""Uploads that may wait: what the map gains, and what a real vehicle does with them."""
