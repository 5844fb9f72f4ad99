"""The simulator: roads, radio, tasks and servers, stepped for many vehicles at once."""
