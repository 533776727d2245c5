"""Readings in; the state, what is learnt, and the residuals out."""
