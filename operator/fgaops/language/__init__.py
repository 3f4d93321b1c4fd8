"""OpenFGA's ideas, with no I/O: the DSL, models, tuples and tuple files."""
