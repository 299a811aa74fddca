"""The audit: replays of the run itself, which show what its derivatives get wrong."""
