"""Replacing each run of linear blocks in a graph by one block."""
