"""The compiler front, its cache and the vector lanes."""
