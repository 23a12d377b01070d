"""What real parts and an unknown channel add to the standard downlink."""

import math
import warnings
from dataclasses import asdict
from typing import Any

from .. import hw
from ..blocks.control.steering import array_builds
from ..hw.power import power_draw
from ..mimo.arrays import antenna_count
from ..mimo.schemes import check_sizes, scheme_info
from ..mimo.training import TrainingPlan
from ..runtime import GraphError
from .settings import FlowgraphSettings

Tables = dict[str, dict[str, Any]]


def check(settings: FlowgraphSettings) -> None:
    """Refuse hardware and training keys that do not fit together, in the file's own terms."""
    link, channel, hardware = settings.link, settings.channel, settings.hardware
    scheme = scheme_info(link.scheme)
    if link.csi == "trained":
        if scheme.digital or scheme.needs_paths:
            lack = "has no phase shifters to sweep" if scheme.digital else "needs the true paths"
            raise GraphError(
                f'link.scheme = "{link.scheme}" {lack}, so it needs link.csi = "perfect"; '
                "hybd and optimized can be trained"
            )
        if link.estimation_error_db is not None:
            raise GraphError('link.estimation_error_db is for link.csi = "perfect"')
        if link.pilots is False:
            raise GraphError('link.csi = "trained" needs link.pilots: receivers have no other CSI')
        _plan(settings, 0)
    if hardware.calibration:
        if scheme.digital:
            raise GraphError(f'link.scheme = "{link.scheme}" has no phase shifters to calibrate')
        table = hw.load_calibration(hardware.calibration)
        bs, ms = _builds(settings)
        table.of("bs", 0, bs)
        for user in range(link.users):
            table.of("ms", user, ms)
    independent = channel.doppler is None and channel.model != "file" and channel.coherence_frames
    if link.feedback_delay and independent:
        warnings.warn(
            "link.feedback_delay leaves the weights nothing to go by, since every epoch draws "
            "a new channel; set channel.doppler",
            stacklevel=4,
        )


def extend(settings: FlowgraphSettings, blocks: Tables, connections: list[str]) -> None:
    """Turn the ideal link's blocks and connections, in place, into those that the keys ask for."""
    link, hardware = settings.link, settings.hardware
    combiners = [f"combiner{user}" for user in range(link.users)]
    served = hardware.served_profile
    parts = served or hw.load_profile(hardware.profile)
    # The parts behind a driver are real, whatever data sheet comes with them.
    real = bool(hardware.address) and served is None

    for name in ("rf", *combiners):
        if parts != hw.load_profile("ideal"):
            # The figures themselves, so that a worker or a replay needs no file and no server.
            blocks[name]["profile"] = parts.model_dump(mode="json", exclude_defaults=True)
        blocks[name] |= hardware.model_dump(include={"address", "calibration"}, exclude_none=True)
    for name in combiners if parts.ms.chains.noise_figure_db else ():
        blocks[name]["snr_db"] = link.snr_db
    blocks["controller"] |= hardware.model_dump(include={"calibration"}, exclude_none=True)

    trained = link.csi == "trained"
    pilots = trained or real or not parts.ideal if link.pilots is None else link.pilots
    if pilots:
        _add_pilots(settings, blocks, combiners, parts, real and parts.ideal)
    if trained:
        _add_training(settings, blocks, connections, combiners)
    if pilots or hardware.calibration or real or "profile" in blocks["rf"]:
        blocks["assessor"] = {"type": "assessor", "users": link.users, "snr_db": link.snr_db}
        blocks["assessor"] |= _powers(settings, blocks, parts)
        connections.remove("controller.link -> sink")
        if blocks["rf"]["digital"]:  # It has no codes to wait for, but must report each epoch.
            connections.append("controller.rf -> rf")
        connections += [
            "controller.link -> assessor.link",
            "channel_source -> assessor.channel",
            "controller.precoder -> assessor.precoder",
            "rf.realized -> assessor.rf",
            *(f"{name}.realized -> assessor.ms{user}" for user, name in enumerate(combiners)),
            *(["controller.estimates -> assessor.estimates"] if trained else []),
            "assessor -> sink.link",
        ]


def calibrate(settings: FlowgraphSettings, snr_db: float = 20.0, rounds: int = 8) -> hw.Calibration:
    """Take the link's arrays to an antenna range, one by one."""
    link, hardware = settings.link, settings.hardware
    if scheme_info(link.scheme).digital:
        raise GraphError(f'link.scheme = "{link.scheme}" has no phase shifters to calibrate')
    bs, ms = _builds(settings)
    entries = []
    for number, build in enumerate([bs, *[ms] * link.users]):
        with hw.open_array(
            hardware.address or hardware.profile,
            side="ms" if number else "bs",
            index=max(0, number - 1),
            antennas=(build.rows, build.antennas // build.rows),
            chains=build.chains,
            phase_bits=build.phase_bits,
            connectivity=build.connectivity,
        ) as array:
            effort: dict[str, Any] = {"snr_db": snr_db, "rounds": rounds}
            seed = [settings.run.seed, number]
            entries.append(hw.calibrate(array, receiving=number > 0, seed=seed, **effort))
    return hw.Calibration(entries[0], tuple(entries[1:]))


def _add_pilots(
    settings: FlowgraphSettings,
    blocks: Tables,
    combiners: list[str],
    parts: hw.Profile,
    unknown_oscillators: bool,
) -> None:
    rate, stations = parts.sample_rate_hz, (parts.bs, parts.ms)
    settling = max(station.array.settling_ns for station in stations) * 1e-9 * rate
    layout = {"spacing": settings.link.pilot_spacing, "guard": math.ceil(round(settling, 6))}
    # A receiver is tuned for its parts' data sheet. It knows neither the sign nor the true size.
    tuning = {
        "phase_noise": 2 * math.pi * sum(s.chains.linewidth_hz for s in stations) / rate,
        "carrier_offset": 2
        * math.pi
        * sum(abs(s.chains.carrier_offset_hz) for s in stations)
        / rate,
    }
    ms_chains = blocks[combiners[0]]["chains"]
    blocks["precoder"] |= {"type": "pilot_precoder", "ms_chains": ms_chains, **layout}
    for name in combiners:
        blocks[name] |= {"type": "pilot_combiner", "users": settings.link.users, **layout}
        blocks[name] |= {} if unknown_oscillators else tuning


def _add_training(
    settings: FlowgraphSettings, blocks: Tables, connections: list[str], combiners: list[str]
) -> None:
    precoder = blocks["precoder"]
    plan = _plan(settings, precoder["guard"])
    training = {key: value for key, value in asdict(plan).items() if value is not None}
    precoder["training"] = training
    blocks["source"]["type"] = "training_source"
    blocks["controller"] |= {"type": "training_controller", "training": training}
    connections.remove("channel_source -> controller")
    connections.append("precoder.begin -> controller.begin")
    for user, name in enumerate(combiners):
        blocks[name] |= {"type": "training_combiner", "training": training}
        connections.append(f"{name}.feedback -> controller.feedback{user}")


def _plan(settings: FlowgraphSettings, guard: int) -> TrainingPlan:
    link, (ms_chains, bs_chains) = settings.link, settings.chains()
    codebook = link.ms_antennas if link.codebook == "dft-2d" else antenna_count(link.ms_antennas)
    sizes = antenna_count(link.bs_antennas), bs_chains, codebook, ms_chains
    try:
        return TrainingPlan(
            *sizes, link.training_vectors, link.estimator, settings.hardware.connectivity, guard
        )
    except ValueError as error:
        raise GraphError(f"link.{error}") from None


def _builds(settings: FlowgraphSettings) -> tuple[hw.ArrayCapabilities, hw.ArrayCapabilities]:
    ms_chains, bs_chains = settings.chains()
    sizes = settings.link.model_dump(include={"bs_antennas", "ms_antennas"})
    sizes |= settings.hardware.model_dump(include={"phase_bits", "ms_phase_bits", "connectivity"})
    return array_builds(ms_chains=ms_chains, bs_chains=bs_chains, **sizes)


def _powers(settings: FlowgraphSettings, blocks: Tables, parts: hw.Profile) -> dict[str, float]:
    link = settings.link
    sizes: dict[str, Any] = {
        "users": link.users,
        "bs_antennas": antenna_count(link.bs_antennas),
        "ms_antennas": antenna_count(link.ms_antennas),
    }
    digital = sum(power_draw(parts, **sizes).values())
    if blocks["rf"]["digital"]:
        return {"sample_rate_hz": parts.sample_rate_hz, "digital_power_w": digital}
    chains = {"bs_chains": blocks["rf"]["chains"], "ms_chains": blocks["combiner0"]["chains"]}
    hybrid = power_draw(parts, **sizes, **chains, connectivity=settings.hardware.connectivity)
    powers = {"sample_rate_hz": parts.sample_rate_hz, "power_w": sum(hybrid.values())}
    try:
        check_sizes("bd", streams=link.streams, **sizes)
    except ValueError:  # There is no full-digital BD of this size to compare with.
        return powers
    return powers | {"digital_power_w": digital}
