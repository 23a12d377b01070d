"""Blocks for any graph, which know nothing of a link."""
