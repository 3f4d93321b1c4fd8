"""Who has access, why, and what a plan does to it. OpenFGA gives every verdict."""
