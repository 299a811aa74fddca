"""Tagged numbers and the tape that holds their derivatives."""
