"""Filters on frames ``(vectors, width)``: their design, and running them across frames."""
