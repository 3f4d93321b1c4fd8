"""Step 4: what delays an operation. A hold never reorders, and no rule of order knows of it."""
