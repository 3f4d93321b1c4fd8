"""Reads the resources and the store. `observer` alone changes the observed state."""
