"""Numeric arrays in the files of NumPy, MATLAB, Octave, HDF5, instruments and spreadsheets."""

from .opening import Contents, open_arrays
from .variables import Variable, check_size, format_shape

__all__ = ["Contents", "Variable", "check_size", "format_shape", "open_arrays"]
