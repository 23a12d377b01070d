"""The power that a link's parts draw, hybrid or full-digital."""

from .profile import ChainProfile, Profile

#: An ideal converter is charged as one of this resolution.
IDEAL_CONVERTER_BITS = 12


def power_draw(
    profile: Profile,
    *,
    users: int,
    bs_antennas: int,
    ms_antennas: int,
    bs_chains: int | None = None,
    ms_chains: int | None = None,
    connectivity: str = "full",
) -> dict[str, float]:
    """Watts by kind of part, for the BS and all MSs together.

    A side whose chains are None is full-digital: a chain at each antenna, and no shifters.
    A converter draws its figure of merit × 2^bits × the sample rate, and a chain has two.
    Baseband processing is not counted.
    """
    power = profile.power
    shifters = users * ms_antennas * (ms_chains or 0)
    if bs_chains:
        shifters += bs_antennas * (bs_chains if connectivity == "full" else 1)
    transmitters, receivers = bs_chains or bs_antennas, users * (ms_chains or ms_antennas)

    def converter_pair(chain: ChainProfile) -> float:
        steps = 1 << (chain.converter_bits or IDEAL_CONVERTER_BITS)
        return 2 * power.converter_fj_per_step * 1e-15 * steps * profile.sample_rate_hz

    return {
        "amplifiers": power.transmit_w / power.amplifier_efficiency,
        "lnas": users * ms_antennas * power.lna_mw / 1e3,
        "shifters": shifters * power.shifter_mw / 1e3,
        "chains": (transmitters + receivers) * power.chain_mw / 1e3,
        "converters": transmitters * converter_pair(profile.bs.chains)
        + receivers * converter_pair(profile.ms.chains),
    }
