"""The commands of `vrb-sim`."""
