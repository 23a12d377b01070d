"""TR 38.901's system-level models, drawn by Sionna. They are written as a user's model would be."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import ArraySize, grid
from .multipath import TapChannel

SCENARIOS = ("umi", "uma", "inh")
#: The scenario draws its own delays and directions, and Sionna's paths have no Doppler shifts.
UNUSED = ("delay_spread_ns", "directions", "speed_kmh")

# Sionna has one global generator.
_LOCK = threading.Lock()


def draw(
    scenario: str,
    rng: np.random.Generator,
    *,
    users: int,
    bs_antennas: ArraySize,
    ms_antennas: ArraySize,
    large_scale: tuple[float, float],
    carrier_ghz: float,
    element: str,
    polarization: str,
) -> TapChannel:
    """A drop of users in one sector. Each has the mean power β, in place of its path loss."""
    try:
        from sionna.phy import config
        from sionna.phy.channel import gen_single_sector_topology
    except ImportError:
        raise ImportError(
            f"the channel model {scenario!r} needs the sionna extra: pip install 'hybd[sionna]'"
        ) from None
    bs, ms = grid(bs_antennas), grid(ms_antennas)
    with _LOCK, _one_thread():
        model = _model(scenario, bs, ms, carrier_ghz, element, polarization)
        model.reset_topology()  # or this drop would depend on the one before
        config.seed = int(rng.integers(1 << 31))
        if scenario == "inh":
            model.set_topology(*_office(rng, users))
        else:
            still = {"min_ut_velocity": 0.0, "max_ut_velocity": 0.0}
            drop = gen_single_sector_topology(1, users, scenario, indoor_probability=0.0, **still)
            model.set_topology(*drop)
        a, tau = (each.cpu().numpy() for each in model(1, 1.0))
    count = 2 if polarization == "dual" else 1
    a = a[:, :, column_first(ms, count)][:, :, :, :, column_first(bs, count)]
    channel = TapChannel.from_cir(a, tau)[0].normalized("per-user")
    return channel.scaled(np.sqrt(rng.uniform(*large_scale, users)))


@contextmanager
def _one_thread() -> Iterator[None]:
    """A sweep forks its workers, which would wait forever for threads that torch had started."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@lru_cache(maxsize=2)
def _model(
    scenario: str,
    bs: tuple[int, int],
    ms: tuple[int, int],
    carrier_ghz: float,
    element: str,
    polarization: str,
) -> Any:
    from sionna.phy.channel import tr38901

    def panel(size: tuple[int, int], pattern: str, slants: str) -> Any:
        columns, kind = (size[1] // 2, slants) if polarization == "dual" else (size[1], "V")
        return tr38901.PanelArray(size[0], columns, polarization, kind, pattern, 1e9 * carrier_ghz)

    common = {
        "carrier_frequency": 1e9 * carrier_ghz,
        "bs_array": panel(bs, "omni" if element == "isotropic" else element, "cross"),
        "ut_array": panel(ms, "omni", "VH"),
        "direction": "downlink",
        "enable_pathloss": False,
        "enable_shadow_fading": False,
        "always_generate_lsp": True,
    }
    if scenario == "inh":
        return tr38901.InH(**common)
    return {"umi": tr38901.UMi, "uma": tr38901.UMa}[scenario](o2i_model="low", **common)


def _office(rng: np.random.Generator, users: int) -> list[Any]:
    """A BS 3 m up a wall, and users 1 m above the floor, 2 to 25 m away and within ±60°."""
    import torch

    place = np.sqrt(rng.uniform(2**2, 25**2, users)) * np.exp(
        1j * rng.uniform(-1, 1, users) * 1.047
    )
    locations = np.stack([place.real, place.imag, np.ones(users)], axis=-1)
    facing = np.outer(rng.uniform(-np.pi, np.pi, users), [1, 0, 0])
    parts = locations, [[0, 0, 3]], facing, [[0, 0, 0]], np.zeros((users, 3))
    return [torch.tensor(np.array([part]), dtype=torch.float32) for part in parts]


def column_first(size: tuple[int, int], polarizations: int) -> Any:
    """Where Sionna has each of our antennas: it counts down a column first, and by slant last."""
    rows, columns = size
    return np.arange(rows * columns).reshape(polarizations, -1, rows).T.ravel()
