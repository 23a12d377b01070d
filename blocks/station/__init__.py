"""What a station does between its symbols and its antennas, when it sends and receives."""
