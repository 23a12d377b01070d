"""Numeric arrays in the files of NumPy, MATLAB and spreadsheets."""
