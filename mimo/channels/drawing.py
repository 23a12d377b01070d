"""From a model's name and keywords to a channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import ArraySize
from .multipath import Channel, Multipath, TapChannel
from .options import Options
from .paths import Paths
from .rays import RayChannel
from .registry import Model, model_info


def draw_channel(
    model: str,
    rng: np.random.Generator,
    *,
    users: int,
    bs_antennas: ArraySize,
    ms_antennas: ArraySize,
    draws: int | None = None,
    clusters: int = 8,
    paths: int = 10,
    spread_deg: float = 7.5,
    large_scale: tuple[float, float] = (0.5, 1.5),
    elevation_from: str = "horizon",
    carrier_ghz: float = 28.0,
    delay_spread_ns: float = 30.0,
    speed_kmh: float | None = None,
    element: str = "isotropic",
    polarization: str = "single",
    directions: str = "sector",
    squint: bool = True,
) -> Channel:
    """Draw a channel whose entries have mean power β, uniform in ``large_scale`` for each user.

    Its ``matrix`` is H at the carrier, and ``response(offsets_hz)`` is H over a band.

    Args:
        model: ``"rayleigh"``, ``"mmwave"`` (``clusters`` of ``paths`` each), ``"single-path"``,
            ``"cdl-a"`` to ``"cdl-e"``, Sionna's ``"umi"``, ``"uma"`` and ``"inh"``, or a
            registered name.
        draws: The length of a leading batch axis. The batch equals that many successive calls.
        spread_deg: The standard deviation of a path's angles about its cluster's.
        elevation_from: Where a UPA's elevations are centred: ``"horizon"`` (broadside), or
            ``"zenith"`` (along its columns), from which the paper's authors measure them.
        delay_spread_ns: The rms of the delays.
        speed_kmh: The users' speed, at which ``channel.multipath().at(seconds)`` changes.
        element: The BS's antennas in a 3GPP model: ``"isotropic"``, or the ``"38.901"`` pattern,
            whose gain is on top of β.
        polarization: ``"dual"`` makes each two antennas of a row a crossed pair at one place.
        directions: ``"sector"`` turns a CDL to each user's own azimuths; ``"table"`` does not.
        squint: Whether a wave takes time to cross an array.
    """
    keywords = dict(locals())
    info = model_info(keywords.pop("model"))
    del keywords["rng"]
    options = Options(**keywords)
    check_model(info, options)
    if info.native:
        channel: Channel = info.function(rng, options)
        return channel
    drawn = [_draw_registered(info, rng, options) for _ in range(options.count)]
    return drawn[0] if draws is None else stacked(drawn)


def check_model(model: Model, options: Options, prefix: str = "") -> None:
    """Refuse a keyword that is set, but that the model would ignore."""
    for key in model.unused:
        if (value := getattr(options, key)) != getattr(Options, key):
            raise ValueError(
                f"{prefix}{key} = {value!r} has no effect on {prefix}model = {model.name!r}; "
                "leave it out, or choose one of cdl-a to cdl-e"
            )


def from_plain(arguments: dict[str, Any]) -> Multipath:
    """The channel whose `Multipath.plain` this is."""
    return RayChannel(**arguments) if "arrivals" in arguments else TapChannel(**arguments)


def _draw_registered(model: Model, rng: np.random.Generator, options: Options) -> Channel:
    keywords = {key: value for key, value in vars(options).items() if model.takes(key)}
    keywords.pop("draws", None)
    drawn = model.function(rng, **keywords)
    if not isinstance(drawn, Channel):
        if np.asarray(drawn).dtype.kind not in "iufc":
            raise ValueError(
                f"the channel model {model.name!r} must return a mimo.TapChannel, a mimo.Channel "
                f"or an array, but it gave {type(drawn).__name__}"
            )
        drawn = Channel(np.asarray(drawn, np.complex128))
    shape = drawn.shape if isinstance(drawn, Multipath) else np.shape(drawn.matrix)
    if shape != options.shape:
        raise ValueError(
            f"the channel model {model.name!r} gave (users, ms_antennas, bs_antennas) = {shape}, "
            f"but {options.shape} was asked for"
        )
    if not isinstance(drawn, Multipath) and not np.isfinite(drawn.matrix).all():
        raise ValueError(f"the channel model {model.name!r} gave entries that are not finite")
    return drawn


def stacked(drawn: Sequence[Channel]) -> Channel:
    """A batch of single draws."""
    if all(type(each) is Channel for each in drawn):
        each = [channel.paths for channel in drawn if channel.paths]
        paths = Paths([p.bs for p in each], [p.ms for p in each]) if each else None
        return Channel(np.stack([channel.matrix for channel in drawn]), paths)
    delayed = [channel.multipath() for channel in drawn]
    rays = [each for each in delayed if isinstance(each, RayChannel)]
    taps = [each for each in delayed if isinstance(each, TapChannel)]
    if rays and taps:
        raise ValueError("a channel model must return one kind of channel in every draw")
    return RayChannel.stack(rays) if rays else TapChannel.stack(taps)
