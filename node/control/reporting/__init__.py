"""Totals and forecasts. Nothing here acts on the battery."""
