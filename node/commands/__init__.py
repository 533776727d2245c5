"""The commands of `vrb-node`. Each imports what it needs, which keeps asyncua out of the loop."""
