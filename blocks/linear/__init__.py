"""Linear blocks, and their fusion into one matrix."""
