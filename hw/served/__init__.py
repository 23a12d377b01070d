"""Devices in another process: the server, and the driver that reaches it."""
