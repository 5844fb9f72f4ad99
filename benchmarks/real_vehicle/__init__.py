"""Real calls through emulated links: see docs/real-vehicle.md."""
