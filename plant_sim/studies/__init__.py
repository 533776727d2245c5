"""Closed-loop studies without sockets, on the controller that the node runs."""
