"""Which numbers of antennas, chains and streams a scheme can serve."""

from ..arrays import ArraySize, antenna_count
from ..phases import CONNECTIVITIES
from .registry import scheme_info


def check_sizes(
    scheme: str,
    *,
    users: int,
    streams: int,
    bs_antennas: ArraySize,
    ms_antennas: ArraySize,
    ms_chains: int | None = None,
    bs_chains: int | None = None,
    connectivity: str = "full",
    ms_connectivity: str = "full",
    prefix: str = "link.",
) -> tuple[int, int]:
    """The ``(ms_chains, bs_chains)`` that ``scheme`` will use, or a ValueError that says why not.

    A full-digital scheme has a chain for each antenna, whatever is asked, so that it can be
    compared with hybrid ones under one set of settings. ``prefix`` goes before each key's name.
    """
    info = scheme_info(scheme)
    bs, ms, p = antenna_count(bs_antennas), antenna_count(ms_antennas), prefix
    counts = {"users": users, "streams": streams, "ms_chains": ms_chains, "bs_chains": bs_chains}
    for key, count in counts.items():
        if count is not None and not (hasattr(count, "__index__") and count >= 1):
            raise ValueError(f"{p}{key} must be a whole number, 1 or more, but it is {count!r}")

    def need(what: str, key: str, least: int, value: int) -> None:
        if value < least:
            raise ValueError(f"{what} needs {p}{key} >= {least}, but it is {value}")

    all_streams = f"{p}users × {p}streams = {users} × {streams}"
    need(f"{p}streams = {streams}", "ms_antennas", streams, ms)
    need(all_streams, "bs_antennas", users * streams, bs)
    if info.digital:
        return ms, bs

    ms_chains = ms_chains or streams
    need(f"{p}streams = {streams}", "ms_chains", streams, ms_chains)
    need(f"{p}ms_chains = {ms_chains}", "ms_antennas", ms_chains, ms)
    all_chains = f"{p}bs_chains = {bs_chains or users * ms_chains}"
    if bs_chains is None:
        bs_chains, all_chains = users * ms_chains, f"{all_chains} (by default users × ms_chains)"
    need(all_streams, "bs_chains", users * streams, bs_chains)
    need(all_chains, "bs_antennas", bs_chains, bs)

    for side, wired, antennas, chains in (
        ("bs", connectivity, bs, bs_chains),
        ("ms", ms_connectivity, ms, ms_chains),
    ):
        if wired not in CONNECTIVITIES:
            raise ValueError(f"connectivity is {' or '.join(CONNECTIVITIES)}, but it is {wired!r}")
        if wired == "subarray" and not info.subarrays:
            raise ValueError(
                f"{p}scheme = {scheme!r} needs fully connected arrays; "
                "hybd, optimized, phased-zf and mo-altmin design for subarrays"
            )
        if wired == "subarray" and antennas % chains:
            raise ValueError(
                f"one subarray per chain needs {p}{side}_antennas to be a multiple of "
                f"{p}{side}_chains = {chains}, but it is {antennas}"
            )

    built_in = info.name if info.built_in else None
    if built_in == "limited-feedback":
        for key, value, only in (
            ("streams", streams, 1),
            ("ms_chains", ms_chains, 1),
            ("bs_chains", bs_chains, users),
        ):
            if value != only:
                raise ValueError(
                    f"{p}scheme = {scheme!r} needs {p}{key} = {only}, but it is {value}"
                )
    if built_in == "sparse" and bs_chains % users:
        raise ValueError(
            f"{p}scheme = {scheme!r} needs {p}bs_chains to be a multiple of "
            f"{p}users = {users}, but it is {bs_chains}"
        )
    return ms_chains, bs_chains
