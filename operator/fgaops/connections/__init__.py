"""From an FGAStore, its Secrets and the flags to a client, and what is read through it."""
