"""What lies between the stations' antennas."""
