"""Servers and the twin service over each link, as far as HTTP and the tensors go."""
