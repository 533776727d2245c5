"""From a measurement to a command, with no I/O and no clock.

A sample passes once through `sensors`, `estimation`, `diagnostics`, `protection`, `flow` and
`reporting`. A stage knows only those before it, and what the last sample left in force.
"""
