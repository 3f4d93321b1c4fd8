"""Checks manifests against the operator's rules, and against each other."""
