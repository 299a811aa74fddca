"""Running a plan to get a recording: on SimPy or compiled, here or on workers."""
