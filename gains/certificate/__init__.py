"""The proof that a gain table is stable."""
