"""Step 2: what is desired, less what is observed."""
