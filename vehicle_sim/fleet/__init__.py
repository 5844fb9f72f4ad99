"""The live fleet: simulated vehicles that report to their twins and do as they say."""
