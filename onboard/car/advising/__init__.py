"""Where each call should run: the twin's plans, the vehicle's own results, and the reports between them."""
