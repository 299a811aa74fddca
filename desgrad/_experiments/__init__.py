"""Experiments: replications, steady state and the choice of estimator."""
