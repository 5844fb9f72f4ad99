"""What one process of the service runs by: its settings, access rules, metrics and logs."""
