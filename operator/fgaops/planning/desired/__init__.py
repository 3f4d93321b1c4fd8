"""Step 1: what the store should hold now."""
