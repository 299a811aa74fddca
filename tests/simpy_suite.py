"""A pytest plugin that puts our environment in the place of SimPy's, for SimPy's own tests."""

import simpy

import desgrad as dg

simpy.Environment = dg.Environment
