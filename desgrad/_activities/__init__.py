"""Stochastic activity networks (PERT)."""
