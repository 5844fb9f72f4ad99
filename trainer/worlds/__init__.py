"""What a policy trains on, and the transitions and rewards that come of it."""
