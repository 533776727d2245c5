"""From a battery to a gain table."""
