"""The physical layer on plain arrays: modulation, OFDM and coding."""
