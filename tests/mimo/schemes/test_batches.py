"""A link's batches vary in size from run to run, so a draw's results must not depend on them."""

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo.rates import reception

LINKS = {
    "the bundled link": ((8, 256, 16), {"streams": 2, "phase_bits": 4}),
    "odd sizes": ((3, 23, 5), {"streams": 1, "ms_chains": 3, "weights": [1, 2, 3]}),
    "few BS chains": ((3, 24, 4), {"streams": 2, "ms_chains": 3, "bs_chains": 7, "phase_bits": 1}),
    "spare BS chains": ((2, 17, 6), {"streams": 3, "bs_chains": 9, "phase_bits": 3}),
    "crowded": ((4, 12, 4), {"streams": 2}),
    "one antenna": ((1, 5, 1), {"streams": 1}),
    "subarrays": (
        (2, 16, 4),
        {"streams": 2, "connectivity": "subarray", "ms_connectivity": "subarray"},
    ),
}


def mixed_draws(users, bs, ms):
    """Ordinary draws, and among them some that take the ways for singular channels."""
    rng, sizes = np.random.default_rng(0), {"users": users, "bs_antennas": bs, "ms_antennas": ms}
    channel = mimo.draw_channel("mmwave", rng, draws=7, **sizes).matrix
    channel[2] = mimo.draw_channel("single-path", rng, **sizes).matrix
    channel[4, 0] = channel[4, -1]
    channel[5, 0] = 0
    return channel


@pytest.mark.parametrize("scheme", ["hybd", "phased-zf", "bd", "mrt", "zf", "rzf"])
@pytest.mark.parametrize("link", LINKS)
def test_a_draw_has_the_same_bits_in_any_batch(scheme, link):
    sizes, settings = LINKS[link]
    channel = mixed_draws(*sizes)

    def results(part):
        design = mimo.design(channel[part], scheme, snr_db=5, **settings)
        return *design.matrices, *reception(channel[part], design, 5)

    whole = results(slice(None))
    for part in (0, *(slice(n, n + 1) for n in range(7)), slice(2), slice(1, 4), slice(3, 7)):
        for found, expected in zip(results(part), whole, strict=True):
            assert np.array_equal(found, expected[part]), part
