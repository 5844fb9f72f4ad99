"""Learning. The only package that imports torch."""
