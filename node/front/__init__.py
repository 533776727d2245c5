"""The second process: OPC UA and all else that clients can load."""
