"""Forward auth, for a proxy in front of files."""
