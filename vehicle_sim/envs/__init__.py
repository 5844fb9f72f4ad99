"""The world as reinforcement-learning environments."""
