"""The generalised likelihood ratio method, on arrays."""
