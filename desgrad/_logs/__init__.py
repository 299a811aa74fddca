"""The output files of other simulators."""
