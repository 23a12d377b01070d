"""An MS's blocks, from antennas to bits."""
