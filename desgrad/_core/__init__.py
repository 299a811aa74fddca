"""The optional extension, which holds compiled twins of the hottest functions."""
