"""Short histories in the simulator, each with all that the operator writes, and when."""
