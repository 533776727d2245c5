"""What is asked of a simulated battery."""
