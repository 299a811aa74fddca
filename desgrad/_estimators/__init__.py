"""Gradient estimators: from recorded tags and replayed runs to analysable samples."""
