"""The entry points, and the rules for when a run stops."""
