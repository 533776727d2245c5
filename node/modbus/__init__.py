"""Talking to the PLC: the register map, the link, and the check of both."""
