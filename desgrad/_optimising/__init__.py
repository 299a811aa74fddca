"""From gradients to decisions."""
