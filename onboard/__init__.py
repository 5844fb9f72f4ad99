"""What runs in a real vehicle, and the worker that it sends tasks to."""
