"""Reading users' tables: their layout, units and times."""
