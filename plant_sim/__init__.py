"""The simulated battery and PLC, the demo and the closed-loop studies."""
