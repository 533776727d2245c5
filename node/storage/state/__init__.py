"""The small files that a unit starts from."""
