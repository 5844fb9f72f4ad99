"""The baselines that a learned policy has to beat. `python -m benchmarks.tuning` finds their constants."""
