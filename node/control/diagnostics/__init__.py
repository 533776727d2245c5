"""Readings and residuals in; for each fault, present, absent or cannot tell."""
