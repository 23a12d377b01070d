"""What lies between the antennas."""
