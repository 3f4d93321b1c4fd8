"""Keeps OpenFGA equal to what Kubernetes resources declare."""
