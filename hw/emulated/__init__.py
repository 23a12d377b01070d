"""Emulated arrays and RF chains, with the flaws that a profile gives them."""
