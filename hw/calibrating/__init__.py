"""Measuring an array's errors, and the table that keeps them."""
