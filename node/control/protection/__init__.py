"""Verdicts in; the faults, the reaction in force and the current limits out."""
