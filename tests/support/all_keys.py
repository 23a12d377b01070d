"""Two values for every key of a flowgraph, and small links on which to try them."""

import numpy as np
from pydantic import BaseModel

from hybd.flowgraphs.settings import FlowgraphSettings
from hybd.hw import Profile

SMALL = {
    "link": {"users": 2, "streams": 2, "bs_antennas": 16, "ms_antennas": 6, "snr_db": 3},
    "run": {"frames": 3, "frame_length": 96},
}
OFDM = {"ofdm.resource_blocks": 2}
PLANAR = {"link.bs_antennas": [4, 4], "link.ms_antennas": [2, 3]}
TYPICAL = {"hardware.profile": "typical", "hardware.phase_bits": 3}
TYPICAL |= {"hardware.compare_digital": False, "run.frames": 2}
CODED = {"coding.table": "qam256", "run.frames": 16, "run.frame_length": 256, "link.snr_db": -3}
CELL = {"scheduling.candidates": 5, "run.frames": 10}

BASES = {
    "plain": {},
    "planar": PLANAR,
    "one user": {"link.users": 1},
    "adaptive": {"link.modulation": "adaptive"},
    **{
        scheme: PLANAR | {"link.scheme": scheme}
        for scheme in ("bd", "mrt", "zf", "rzf", "phased-zf")
    },
    **{
        scheme: PLANAR | {"link.scheme": scheme, "link.effort": effort}
        for scheme, effort in (("wmmse", 0.1), ("mo-altmin", 0.1), ("optimized", 0))
    },
    "sparse": PLANAR | {"link.scheme": "sparse"},
    "limited-feedback": PLANAR | {"link.scheme": "limited-feedback", "link.streams": 1},
    **{model: {"channel.model": model} for model in ("rayleigh", "single-path", "cdl-c")},
    "file": {"channel.file": "flat.npz", "channel.variable": "H"},
    "file, planar": PLANAR | {"channel.file": "flat.npz", "channel.variable": "H"},
    "normalized": {"channel.normalize": "per-user"},
    "held": {"channel.coherence_frames": 0},
    "fading": {"channel.doppler": 0.05},
    "still": {"channel.doppler": 0},
    "pilots": {"link.pilots": True},
    "trained": PLANAR | {"link.csi": "trained"},
    "trained, held": {"link.csi": "trained", "channel.coherence_frames": 0},
    "one fault": {"hardware.ms.chains.iq_gain_db": 0.5},
    "one fault, digital": {"hardware.ms.chains.iq_gain_db": 0.5, "link.scheme": "bd"},
    "typical": TYPICAL,
    "typical, digital": TYPICAL | {"link.scheme": "bd"},
    "digital, trained": PLANAR | {"link.scheme": "bd", "link.csi": "trained"},
    "moving": {"channel.speed_kmh": 60},
    "typical, trained": TYPICAL | {"link.csi": "trained"},
    "bursts": {"sync.preamble": 128, "run.frame_length": 256},
    "coded": CODED,
    "fixed MCS": CODED | {"coding.mcs": 9},
    "no HARQ": CODED | {"coding.mcs": 9, "coding.transmissions": 1},
    "cell": CELL,
    "round robin": CELL | {"scheduling.policy": "round-robin"},
    "payload": {"payload.file": "sent.bin"},
    "recorded": {"record.directory": "trace"},
    "recorded integers": {"record.directory": "trace", "record.datatype": "ci16_le"},
    "ofdm": OFDM,
    **{
        f"ofdm, {model}": OFDM | {"channel.model": model}
        for model in ("rayleigh", "single-path", "cdl-c")
    },
    "ofdm, moving": OFDM | {"channel.model": "rayleigh", "channel.speed_kmh": 20},
    "ofdm, no squint": OFDM | {"channel.squint": False},
    "ofdm, one cluster": OFDM | {"channel.clusters": 1},
    "ofdm, file": OFDM | {"channel.file": "flat.npz", "channel.variable": "H"},
    "ofdm, response": OFDM
    | {"channel.file": "band.npy", "channel.axes": "snapshots,subcarriers,users,ms,bs"},
    "ofdm, taps": OFDM
    | {
        "channel.file": "taps.npy",
        "channel.axes": "snapshots,taps,users,ms,bs",
        "channel.tap_rate_mhz": 20,
    },
    "ofdm, paths": OFDM | {"channel.file": "paths.npz", "channel.delay_unit": "ns"},
    "ofdm, typical": OFDM | TYPICAL,
    "ofdm, bursts": OFDM | {"sync.preamble": 128},
    "ofdm, trained": OFDM | {"link.csi": "trained"},
}

_ARRAY = {
    "phase_error_deg": (5, 20),
    "gain_error_db": (0.5, 2),
    "state_phase_error_deg": (2, 10),
    "state_gain_error_db": (0.2, 1),
    "insertion_loss_db": (1, 3),
    "dead_fraction": (0.01, 0.4),
    "dead_antennas": ([0], [1]),
    "stuck_fraction": (0.01, 0.4),
    "settling_ns": (20, 200),
    "drift_deg_per_s": (1, 1e6),
    "coupling_db": (-25, -12),
    "coupling_deg": (30, 120),
    "beam_memory": (0, 64),
    "backoff_db": (3, 9),
    "rapp_smoothness": (1, 3),
}
_CHAINS = {
    "converter_bits": (4, 6),
    "headroom_db": (0, 6),
    "agc_vectors": (8, 200),
    "iq_gain_db": (0.1, 1),
    "iq_phase_deg": (1, 5),
    "dc_offset_db": (-30, -10),
    "carrier_offset_hz": (1e3, 1e5),
    "linewidth_hz": (100, 1e4),
    "pll_bandwidth_hz": (1e4, 1e7),
    "oscillator": ("shared", "separate"),
    "noise_figure_db": (1, 4),
}
_TIMING = {"delay_samples": (1, 7.3), "clock_ppm": (5, 90), "carrier_offset_hz": (1e3, 2e4)}
_STATION = {"array": _ARRAY, "chains": _CHAINS, "timing": _TIMING}

VALUES = {
    "link": {
        "users": (1, 2),
        "streams": (1, 2),
        "bs_antennas": (16, 24),
        "ms_antennas": (4, 6),
        "ms_chains": (2, 3),
        "bs_chains": (4, 8),
        "scheme": ("hybd", "zf"),
        "snr_db": (0, 5),
        "modulation": ("qpsk", "16qam"),
        "target_ber": (1e-5, 0.1),
        "weights": ([1, 4], [4, 1]),
        "power_allocation": ("water-filling", "equal"),
        "codebook": ("dft", "dft-2d"),
        "effort": (0, 0.2),
        "estimation_error_db": (-20, -5),
        "feedback_delay": (0, 1),
        "csi": ("perfect", "trained"),
        "training_vectors": (200, 2000),
        "estimator": ("sparse", "least-squares"),
        "pilots": (False, True),
        "pilot_spacing": (8, 16),
    },
    "channel": {
        "model": ("mmwave", "cdl-a"),
        "coherence_frames": (1, 2),
        "doppler": (0.01, 0.08),
        "file": ("flat.npz", "other.npz"),
        "variable": ("H", "G"),
        "axes": ("snapshots,users,ms,bs", "users,snapshots,ms,bs"),
        "tap_rate_mhz": (10, 20),
        "delay_unit": ("ns", "us"),
        "antenna_order": ("rows", "columns"),
        "normalize": ("none", "per-user"),
        "clusters": (3, 5),
        "paths": (3, 5),
        "spread_deg": (3, 10),
        "large_scale": ([0.5, 1], [1, 3]),
        "elevation_from": ("horizon", "zenith"),
        "carrier_ghz": (0.5, 60),
        "element": ("isotropic", "38.901"),
        "polarization": ("single", "dual"),
        "directions": ("sector", "table"),
        "delay_spread_ns": (10, 50),
        "squint": (False, True),
        "speed_kmh": (3, 20),
        "file_spacing_khz": (120, 240),
    },
    "hardware": {
        "phase_bits": (1, 3),
        "ms_phase_bits": (1, 3),
        "connectivity": ("full", "subarray"),
        "profile": ("typical", "low-cost"),
        "seed": (1, 2),
        "sample_rate_hz": (1e7, 2e8),
        "compare_digital": (False, True),
        "bs": _STATION,
        "ms": _STATION,
        "power": {
            "transmit_w": (1, 2),
            "amplifier_efficiency": (0.1, 0.3),
            "shifter_mw": (1, 9),
            "lna_mw": (10, 50),
            "chain_mw": (10, 50),
            "converter_fj_per_step": (100, 500),
        },
    },
    "ofdm": {
        "resource_blocks": (2, 3),
        "spacing_khz": (60, 120),
        "subband": (6, 24),
        "fft_size": (128, 256),
        "prefix": (12, 24),
        "oversampling": (1, 2),
        "long_prefix": (False, True),
        "window": (0, 6),
        "pilot_symbols": (2, 3),
    },
    "coding": {
        "mcs": (2, 6),
        "table": ("qam64", "qam256"),
        "target_bler": (0.01, 0.5),
        "transmissions": (1, 3),
        "delay": (3, 5),
        "iterations": (1, 20),
        "pilots": (16, 64),
    },
    "sync": {"preamble": (128, 256), "lead_in": (32, 64), "roll_off": (0.2, 0.5)},
    "scheduling": {
        "candidates": (3, 4),
        "policy": ("round-robin", "max-rate"),
        "window": (2, 1000),
    },
    "payload": {"file": ("sent.bin", "longer.bin"), "output": ("one.out", "two.out")},
    "run": {"frames": (4, 5), "frame_length": (256, 320), "seed": (1, 2)},
    "record": {
        "directory": ("trace", "other"),
        "edges": (["bits"], ["combined"]),
        "datatype": ("cf32_le", "ci16_le"),
        "full_scale": (50, 90),
        "per_channel": (False, True),
        "archive": (False, True),
        "checksums": (False, True),
        "channel_matrices": (False, True),
        "sample_rate": (1e6, 2e6),
        "frequency": (1e9, 2e9),
        "description": ("one", "two"),
    },
}

#: Keys that say how or where a run goes, and never change its figures. Each has a value, the keys
#: beside which it is heeded, and whether it is idle without them.
PROCEDURE = {
    "run.placement": ("processes", {}, False),
    "run.processes": (2, {"run.placement": "processes"}, True),
    "run.fuse": (True, {}, False),
    "run.join_frames": (False, {}, False),
    "run.queue_frames": (8, {}, False),
    "run.memory_limit_gb": (8, {}, False),
    "run.timeout_s": (9, {}, False),
    "run.control": ("tcp://127.0.0.1:5600", {}, False),
    "run.keys": ("keys", {"run.control": "tcp://127.0.0.1:5600"}, True),
    "run.insecure": (True, {"run.control": "tcp://127.0.0.1:5600"}, True),
    "run.connect_timeout_s": (9, {"nodes.all.address": "tcp://127.0.0.1:5600"}, True),
    "record.node": (
        "all",
        {"record.directory": "trace", "nodes.all.address": "tcp://127.0.0.1:5600"},
        True,
    ),
    "record.force": (True, {"record.directory": "trace"}, True),
    "payload.force": (True, {"payload.file": "sent.bin", "payload.output": "one.out"}, True),
}
#: These are heeded or refused on every link, and the tests of devices and of [air] run them.
ELSEWHERE = ("hardware.address", "hardware.calibration", "run.frames_per_epoch", "air.*")


def every_key():
    """The dotted keys of all of a flowgraph's tables, the profile's among them."""

    def walk(model, prefix):
        for name, field in model.model_fields.items():
            kind = field.annotation
            if prefix == "hardware." and name in ("bs", "ms", "power"):
                kind = Profile.model_fields[name].annotation
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from walk(kind, f"{prefix}{name}.")
            elif prefix:
                yield prefix + name

    return list(walk(FlowgraphSettings, ""))


def write_files(folder):
    """The files that the keys above name."""
    rng = np.random.default_rng(0)

    def channels(*shape):
        return rng.normal(size=(*shape, 6, 16, 2)).view(complex)[..., 0]

    for name in ("flat.npz", "other.npz"):
        np.savez(folder / name, H=channels(2, 2), G=channels(2, 2))
    turns = np.exp(-2j * np.pi * np.arange(24) * 120e3 * 200e-9)[:, None, None, None]
    np.save(folder / "band.npy", channels(2, 1, 2) + turns * channels(2, 1, 2))
    np.save(folder / "taps.npy", channels(2, 3, 2))
    gains = np.moveaxis(channels(2, 2, 3), 2, -1)[:, :, :, None, :, :, None]
    np.savez(folder / "paths.npz", a=gains, tau=np.broadcast_to([0, 0.2, 0.4], (2, 2, 1, 3)))
    (folder / "sent.bin").write_bytes(rng.bytes(300))
    (folder / "longer.bin").write_bytes(rng.bytes(900))
