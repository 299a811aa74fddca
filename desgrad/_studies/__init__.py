"""Carrying out a study, as one run or in independent pieces, and making its result."""
