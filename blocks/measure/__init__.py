"""Blocks that watch a link, and change nothing in it."""
