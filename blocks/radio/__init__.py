"""Blocks that work with a real radio, with the air as the medium."""
