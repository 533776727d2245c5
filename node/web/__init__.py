"""The operator page, the health checks and the metrics."""
