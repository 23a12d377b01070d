"""The types of the link's messages. Each serves the ports at both ends of an edge.

A message is a plain dictionary, so that any block can make one and a recording can keep it. In a
shape, ``[subcarriers]`` or ``[subbands]`` is an axis that is there only with OFDM.
"""

from typing import Any, NotRequired, TypedDict

from ..runtime.authoring.batches import epochs_that_fit
from ..runtime.stream.frames import Array


class Motion(TypedDict):
    """How a channel moves through an epoch. The medium follows it sample by sample.

    Whatever needs one matrix at a time takes it in steps: the formula, a fused run, and the
    equalizers that an MS is told.

    Attributes:
        time: When the epoch begins on the air, in seconds. The channel is given as it is then.
            It counts epochs of their mean length, so NR's longer prefix may put it 0.52 µs off.
        seconds: How long the epoch lasts.
        lead_seconds: How much of that comes before its data.
        instants: The middle of each step, in seconds from ``time``.
        step_vectors: The vectors in a step. With OFDM, they are resource elements.
    """

    time: float
    seconds: float
    lead_seconds: float
    instants: Array
    step_vectors: int


class TrueChannel(TypedDict, total=False):
    """An epoch's channel: a flat ``matrix``, or ``multipath`` with delays.

    Attributes:
        matrix: ``(users, ms_antennas, bs_antennas)``.
        paths: The array responses of its paths, under ``bs`` and ``ms``.
        multipath: A model's rays, or ``gains`` ``(users, taps, ms_antennas, bs_antennas)`` with
            ``delays`` ``(users, taps)`` in seconds. A flat channel that moves has this too.
        motion: There if the channel moves within the epoch, by its paths' Doppler ``shifts``.
    """

    matrix: Array
    paths: dict[str, Array]
    multipath: dict[str, Any]
    motion: Motion


def channels_at_once(message: TrueChannel) -> int:
    """How many epochs with such a channel a block may do as one stack of matrices."""
    is_plain = "matrix" in message and "motion" not in message
    return epochs_that_fit(message["matrix"].nbytes) if is_plain else 1


class Loading(TypedDict):
    """What each stream carries in an epoch, and what the formula expects of it.

    Attributes:
        bits: Each stream's bits per symbol; with OFDM, its most on any subcarrier.
        active: Whether it is on.
        expected_sinr: What the BS expects, ``([subcarriers], users, streams)``.
        rates: Each user's rate on the true channel. It is None with real parts.
        sinr: Each stream's SINR there. With OFDM, a flat channel would have the same rate at it.
        subcarrier_bits: With OFDM, ``bits`` on each subcarrier.
        subcarrier_active: ``active`` likewise.
        subcarrier_sinr: ``sinr`` likewise.
    """

    bits: Array
    active: Array
    expected_sinr: NotRequired[Array]
    rates: Array | None
    sinr: Array | None
    subcarrier_bits: NotRequired[Array]
    subcarrier_active: NotRequired[Array]
    subcarrier_sinr: NotRequired[Array]


class Precoding(TypedDict):
    """The baseband precoder B/√(K·N_S) as ``matrix``, ``([subbands], chains, all streams)``."""

    matrix: Array


class Codes(TypedDict):
    """An array's phase ``codes``, ``(antennas, chains)``, or None for a full-digital station.

    Attributes:
        training: There in the messages for the steps of training.
    """

    codes: Array | None
    training: NotRequired[bool]


class Combining(TypedDict, total=False):
    """One MS's phase codes and its equalizer, or its beams for a step of training.

    Attributes:
        codes: ``(antennas, chains)``, or None for a full-digital station.
        matrix: The equalizing baseband combiner, ``([subcarriers], chains, streams)``. The column
            of a stream that is off is zero. A grid with pilots has none.
        matrices: On a moving channel, ``matrix`` for each step of its `Motion`.
        step_vectors: The vectors in such a step.
        active: With OFDM, which streams are on, ``(subcarriers, streams)``.
        sinr: With OFDM, the SINRs that ``matrix`` gives.
        codebook: Begins training: the codes of the beams to search, ``(beams, antennas, chains)``.
    """

    codes: Array | None
    matrix: Array
    matrices: Array
    step_vectors: int
    active: Array
    sinr: Array
    codebook: Array | None


class Realized(TypedDict, total=False):
    """The weights that a station really applied, which only an assessor may learn.

    Attributes:
        matrix: Those of the array, ``(antennas, chains)``. Real parts cannot tell, and give None.
        baseband: The baseband combiner. It is None where a grid's pilots give one in each slot.
    """

    matrix: Array | None
    baseband: Array | None


class TrainingBegins(TypedDict):
    """It is empty, and says that the precoder has begun an epoch's training."""


class Feedback(TypedDict):
    """What an MS ``measured`` in training: first in the sweep, and then through the final beams.

    Attributes:
        indices: After the sweep, the beams on which it listened.
        noise: After the pilots, the power of the noise on a chain.
    """

    measured: Array
    indices: NotRequired[list[int]]
    noise: NotRequired[float]


class Estimates(TypedDict, total=False):
    """The estimates that an epoch's weights rest on, ``([subbands], users, rows, columns)``.

    Attributes:
        intermediate: Wᴴ·H, from the sweep. A full-digital link has none.
        equivalent: Wᴴ·H·F, from the pilots.
    """

    intermediate: Array
    equivalent: Array


class Acks(TypedDict):
    """For one slot, which of its grants ``passed`` their CRC."""

    passed: list[bool]


class Reports(TypedDict):
    """For one slot, each grant's effective ``sinr_db`` for each modulation from QPSK to 256-QAM."""

    sinr_db: Array


class TransportBlocks(TypedDict):
    """One slot's ``grants``, and the ``data`` of each as bytes, or None if its CRC failed.

    Attributes:
        resource_elements: The length of the slot.
        payload_bytes: The size of the file that is being sent, if there is one.
    """

    grants: list[dict[str, Any]]
    data: list[bytes | None]
    resource_elements: int
    payload_bytes: int | None
