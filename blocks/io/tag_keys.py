"""The keys of the tags that describe a stream from outside. The first two are GNU Radio's."""

from ...runtime.stream.frames import CARRIER_TAG, RATE_TAG

RATE = RATE_TAG
"""The sample rate from this vector on, in Hz."""
CARRIER = CARRIER_TAG
"""The carrier from this vector on, in Hz."""
GAP = "gap"
"""How many vectors were lost before this one."""
