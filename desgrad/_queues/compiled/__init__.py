"""The compiled engine for queues. It follows `definition.py`, on the same random numbers."""
