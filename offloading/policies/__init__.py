"""Policies: the contract, the heuristics, policy files and the shipped weights."""
