"""Other programs' bytes: SigMF, PMT, MAT and HDF5 files, and text tables."""
