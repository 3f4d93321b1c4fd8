"""Pure: one store's snapshot in; ordered steps and each resource's state out."""
