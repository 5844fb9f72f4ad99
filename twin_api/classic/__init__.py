"""Twins with a slot rule: they decide among three actions, and learn, by `offloading.classic`."""
