"""The simulator: roads, radio and arrivals, and two sets of rules that run on them, `slots` and `real_time`."""
