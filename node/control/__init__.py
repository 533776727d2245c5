"""The pure controller: a measurement in, a command out, with no I/O and no clock."""
