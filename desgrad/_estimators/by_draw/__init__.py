"""Estimators that replay a model with one draw changed."""
