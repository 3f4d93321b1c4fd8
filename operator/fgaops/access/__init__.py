"""Questions to a store, with no printing."""
