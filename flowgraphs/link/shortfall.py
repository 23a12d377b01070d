"""Noticing that a run did far worse than the formula expects, and what may have caused it.

The formula knows the true channel and the weights that the arrays realized. It does not know what
distorts the samples, or what a receiver gets wrong.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist

from ...phy.coding.standard import look_up_mcs
from ...phy.modulation import bit_error_rate
from .description import Link
from .keys import dotted
from .stage import Figures
from .stages.coding import CodingKeys

# A rate is far below the formula's at this part of it.
_LEAST_SHARE = 0.5
# Bits are far worse if the streams lose so much SINR that their BER is this high, and so many
# times as high as it would be.
_LOST_DB, _NOTABLE_BER, _TIMES = 6.0, 1e-2, 10
# A BER from which no bit can be told from a guess.
_GUESSING = 0.4
# Decoding a user's streams together, as the formula assumes, gains at most about this factor.
_MOST_JOINT_GAIN = 4
# On a known channel, these schemes keep a user's streams apart, or nearly.
_SEPARATING = ("hybd", "bd", "zf", "rzf", "phased-zf", "wmmse", "optimized")
# A shortfall counts only at so many standard errors.
_BEYOND_CHANCE = 4

# The figures of a profile that the formula leaves out, the most harmful first.
_UNMODELLED = (
    *("carrier_offset_hz", "linewidth_hz", "converter_bits", "headroom_db", "backoff_db"),
    *("noise_figure_db", "iq_gain_db", "iq_phase_deg", "dc_offset_db", "agc_vectors"),
    *("clock_ppm", "delay_samples", "settling_ns", "drift_deg_per_s"),
)
_HARMFUL_AT_0 = ("headroom_db", "backoff_db", "dc_offset_db")


def shortfalls(link: Link, figures: Figures) -> Iterator[str]:
    """At most one warning: about all users together, or else about those who fell short."""
    if fault := _fault(link, figures, link.all_streams):
        whom = "the link"
    else:
        users = enumerate(figures.get("users") or ())
        faults = {number: _fault(link, user, link.streams) for number, user in users}
        if not (failed := [number for number, fault in faults.items() if fault]):
            return
        fault = faults[failed[0]]
        whom = f"user {failed[0]}" + f" (like {len(failed) - 1} more)" * (len(failed) > 1)
    causes = list(_causes(link, figures))
    blame = f"; likely causes: {'; '.join(causes)}" if causes else ""
    yield f"{whom} did far worse than the formula expects: {fault}{blame}"


def _fault(link: Link, figures: Figures, most_streams: int) -> str:
    """What is wrong with the figures of one user or of all, or nothing."""
    formula, streams = figures.get("sum_rate"), figures.get("active_streams")
    if not (formula and streams):
        return ""
    supported, ber = figures.get("sum_rate_supported"), figures.get("ber")
    expected = f"the formula gives {formula:.3g} bit/s/Hz"
    if link.settings.link.modulation == "adaptive":
        # It sends nothing on a stream that is too weak for BPSK, whose rate the formula counts.
        weakest = NormalDist().inv_cdf(link.settings.link.target_ber) ** 2 / 2
        formula = max(formula - (most_streams - streams) * math.log2(1 + weakest), 0)
    if supported is None:  # The epochs are too short to measure a rate by.
        if not ber and (sinr_db := figures.get("sinr_db")) is not None:  # Gaussian symbols
            lost_db = 10 * math.log10(2) * formula / streams - max(sinr_db, 0)
            fell_short = lost_db > 2 * _LOST_DB and not _mixes_streams(link)
            return f"the SINR is {sinr_db:.1f} dB, although {expected}" if fell_short else ""
        promised = _ber_at(formula, figures)
        guessed = ber and ber - _BEYOND_CHANCE / 2 / math.sqrt(figures["bits"]) > _GUESSING
        return f"the BER is {ber:.2g}, although {expected}" if guessed and promised < 1e-3 else ""
    # A stream's estimate has a variance of at most 2 nats² a vector, and less at a low rate.
    nats = min(streams, formula * math.log(2)) + streams / _epoch_vectors(link, figures)
    judged = supported
    if _mixes_streams(link):
        judged = min(figures["sum_rate_measured"], _MOST_JOINT_GAIN * supported)
    best = judged + _BEYOND_CHANCE * math.sqrt(2 * nats / figures["vectors"]) / math.log(2)
    rates = f"its symbols support {supported:.3g} bit/s/Hz, where {expected}"
    lost_db = 10 * math.log10(2) * (formula - best) / streams
    if ber and lost_db > _LOST_DB:
        promised, likely = _ber_at(formula, figures), _ber_at(best, figures)
        if ber > max(_NOTABLE_BER, _TIMES * promised) and likely > _NOTABLE_BER / _TIMES:
            return f"the BER is {ber:.2g}, and {rates}"
    if best < _LEAST_SHARE * formula:
        return rates if not ber or ber < _NOTABLE_BER else f"the BER is {ber:.2g}, and {rates}"
    if blocks := figures.get("transport_blocks"):
        keys = link.keys(CodingKeys)
        failing = figures["bler"] - _BEYOND_CHANCE / 2 / math.sqrt(blocks) > 0.5
        if failing and keys.mcs != "adaptive":  # An adaptive one has its target to be judged by.
            mcs = look_up_mcs(keys.mcs, keys.table)
            if formula / streams > 1.5 * mcs.bits * mcs.rate + 1:
                return f"the BLER is {figures['bler']:.2g}, although {expected}"
    return ""


def _mixes_streams(link: Link) -> bool:
    """Whether a user's streams interfere with each other even where all else is as it should be."""
    keys = link.settings.link
    is_told = keys.estimation_error_db is None and not (
        keys.feedback_delay or link.training or link.moves
    )
    return link.streams > 1 and not (is_told and link.scheme in _SEPARATING)


def _epoch_vectors(link: Link, figures: Figures) -> float:
    """The vectors on which each estimate of a rate rests."""
    frames = link.frames_per_epoch or figures["vectors"] / link.frame_length
    return float(frames * (link.grid.data_symbols if link.grid else link.frame_length))


def _ber_at(rate: float, figures: Figures) -> float:
    """The BER of streams that share this rate equally, at their mean bits a symbol."""
    streams = figures["active_streams"]
    if not (bits := figures.get("bits_per_vector")):
        return 0.0
    order = min((1, 2, 4, 6, 8), key=lambda each: abs(each - bits / streams))
    return float(bit_error_rate(order, 2 ** min(rate / streams, 100) - 1))


def _causes(link: Link, figures: Figures) -> Iterator[str]:
    """The keys that were set to something that the formula leaves out."""
    settings, pilots = link.settings, link.pilots
    keys = dotted(settings.model_dump(exclude_unset=True))

    def those(*names: str) -> Iterator[str]:
        return (f"{name} = {_shown(keys[name])}" for name in names if name in keys)

    if not (pilots or link.parts.ideal):
        yield "link.pilots = false, so the receivers cannot correct what the parts do"
    if figures.get("isi_db") is not None:
        yield "paths beyond the cyclic prefix"
        yield from those("channel.delay_spread_ns", "ofdm.prefix", "ofdm.spacing_khz")
    if link.moves:
        yield f"a channel that moves within each {'symbol and slot' if link.grid else 'frame'}"
        yield from those("channel.speed_kmh", "channel.doppler")
    if figures.get("missed_bursts"):
        yield "bursts that were missed"
        yield from those("sync.preamble")
    for name in _UNMODELLED:
        found = (key for key in keys if key.startswith("hardware.") and key.endswith(f".{name}"))
        yield from those(*(key for key in found if keys[key] or name in _HARMFUL_AT_0))
    yield from those("hardware.address")
    if settings.hardware.profile != "ideal" and not link.parts.ideal:
        yield from those("hardware.profile")
    if pilots:
        yield "equalizers that are learned from few or noisy pilots"
        yield from those("link.pilot_spacing", "ofdm.pilot_symbols", "ofdm.subband")
    if figures.get("transport_blocks"):
        yield from those("coding.iterations", "coding.pilots")
    if listed := dict.fromkeys(key.split(".")[1] for key in keys if key.startswith("blocks.")):
        yield f"the listed blocks ({', '.join(listed)})"


def _shown(value: object) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return f"{value:g}" if isinstance(value, float) else str(value)
