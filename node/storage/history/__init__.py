"""Samples and events in SQLite."""
