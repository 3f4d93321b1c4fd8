"""The parts of planning that the simulator's small stores do not reach."""
