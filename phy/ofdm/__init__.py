"""CP-OFDM: the resource grid, the waveform, and the pilots on it."""
