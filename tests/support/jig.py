"""One jig for all stream blocks: the output must not depend on how the input is cut into frames."""

import numpy as np

from hybd.runtime import run_block


def same_for_any_frame_length(make, *streams, **options):
    """The block's outcome on whole arrays, once it has matched ragged frames and single vectors."""
    whole = run_block(make(), *streams, **options)
    for length in (37, 1):
        cut = run_block(make(), *streams, frame_length=length, **options)
        for port in whole.frames:
            np.testing.assert_array_equal(cut[port], whole[port], strict=True)
    return whole


def gaussian(seed, *shape):
    """Unit-power circular Gaussian samples."""
    pairs = np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2))
    return pairs.view(complex)[..., 0]
