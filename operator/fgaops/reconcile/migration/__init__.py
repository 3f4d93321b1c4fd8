"""Moves the application's tuples with a rename, beside the passes."""
