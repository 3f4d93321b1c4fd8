"""The process: watches, the work queue, leadership, health and metrics."""
