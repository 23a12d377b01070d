"""Linear blocks, and the response that each of them has."""
