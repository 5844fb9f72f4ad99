"""The service over HTTP: the server, what every request passes, and the routes."""
