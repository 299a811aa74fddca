"""Queueing networks."""
