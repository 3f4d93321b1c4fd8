"""From an FGAStore, its Secrets and the flags to a client."""
