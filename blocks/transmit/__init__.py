"""The BS's blocks, from bits to antennas."""
