"""Which estimators are valid for a run, and which of them each gradient gets."""
