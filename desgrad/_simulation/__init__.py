"""The SimPy environment and what it records."""
