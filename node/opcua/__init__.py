"""The OPC UA server, and a small client for the shell."""

NAMESPACE = "urn:vrb-node"
