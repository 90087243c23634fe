"""One home's agent: the same code in a simulation, a testbed and on a Pi."""
