"""The keys of the tags that describe a stream from outside. The first two are GNU Radio's."""

RATE = "rx_rate"
"""The sample rate from this vector on, in Hz."""
CARRIER = "rx_freq"
"""The carrier from this vector on, in Hz."""
GAP = "gap"
"""How many vectors were lost before this one."""
