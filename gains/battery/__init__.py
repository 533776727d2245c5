"""A battery: its file, and the controller's model of it."""
