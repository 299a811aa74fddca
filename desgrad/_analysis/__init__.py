"""Output analysis: arrays in, estimates out. Nothing here knows of SimPy."""
