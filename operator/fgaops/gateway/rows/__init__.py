"""Row filters: SQL conditions from tuples."""
