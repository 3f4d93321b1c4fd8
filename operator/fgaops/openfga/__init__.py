"""The OpenFGA client: credentials, retries, paging and typed errors."""
