"""Kubernetes: credentials, requests, the cache, events and the Lease."""
