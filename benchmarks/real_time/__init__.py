"""The figures of the real-time rules. Run each as `python -m benchmarks.real_time.NAME`."""
