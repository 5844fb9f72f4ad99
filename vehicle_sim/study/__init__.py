"""Running policies in the simulator, and showing what came of it."""
