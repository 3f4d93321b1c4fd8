"""The custom resources: their types, their rules and their status vocabulary."""
