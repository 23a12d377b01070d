"""The compiler front, its cache and the vector lanes: all that touches numba's internals.

Nothing here is public.
"""
