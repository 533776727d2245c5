"""The service: a pure controller, and around it the sample loop, Modbus and OPC UA."""
