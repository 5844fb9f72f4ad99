"""The parts of a `Vehicle`. `running` asks `advising` through the `Adviser` of `calls`, and both use `reaching`."""
