"""Proxies and client certificates, for both clients."""
