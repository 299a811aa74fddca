"""Pilot replays that find out which estimators are valid for a model."""
