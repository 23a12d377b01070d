"""What a release promises, as plain data: its public surface, and its results over some keys.

Run with a release's own Python, ``python tests/support/release.py FOLDER`` writes both. So this
file uses only what the oldest release has.
"""

import importlib
import inspect
import json
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import click
import pytest
from pydantic import BaseModel

from hybd import flowgraphs, hw
from hybd.cli.app import hybd
from hybd.flowgraphs.settings import FlowgraphSettings, NodeSettings
from hybd.runtime import Block
from hybd.runtime.authoring.parameters import declared
from hybd.runtime.registry import block_types

MODULES = (
    *("mimo", "mimo.schemes", "mimo.files", "mimo.modulation", "runtime", "hw", "blocks"),
    *("blocks.sigmf", "blocks.gnuradio", "blocks.training", "flowgraphs", "flowgraphs.sweeps"),
)

SMALL = {
    "link.users": 3,
    "link.bs_antennas": 24,
    "link.ms_antennas": 4,
    "link.snr_db": 3,
    "run.frames": 4,
    "run.frame_length": 256,
}
FILE = {"channel.file": "channels/umi-28ghz-64x4-k4.npy", "channel.normalize": "per-user"}
FILE |= {"link.users": 4, "link.bs_antennas": 64}
RUNS = [
    {},
    {"run.fuse": True},
    {"run.seed": 5, "channel.coherence_frames": 0},
    {"run.frames": 40, "run.frame_length": 64},
    {"run.frames": 40, "run.frame_length": 64, "channel.coherence_frames": 3, "run.fuse": True},
    {"link.scheme": "bd"},
    {"link.scheme": "wmmse", "link.effort": 0.2},
    {"link.scheme": "sparse", "hardware.phase_bits": 0},
    {"link.scheme": "limited-feedback", "link.streams": 1, "link.ms_chains": 1},
    {"link.modulation": "gaussian", "channel.model": "rayleigh"},
    {"link.modulation": "adaptive", "link.snr_db": 12, "link.weights": [1, 0, 2]},
    {"link.modulation": "64qam", "link.ms_chains": 3, "link.bs_chains": 12},
    {"link.bs_antennas": [4, 6], "link.ms_antennas": [2, 2], "link.codebook": "dft-2d"},
    {"hardware.connectivity": "subarray", "hardware.ms_phase_bits": 2},
    {"channel.model": "single-path", "link.streams": 1, "link.snr_db": -15},
    {"link.estimation_error_db": -12},
    {"channel.doppler": 0.05, "link.feedback_delay": 2},
    FILE,
    {"link.pilots": True, "link.pilot_spacing": 16},
    {"hardware.profile": "typical"},
    {"hardware.profile": "typical", "link.pilots": False},
    {"hardware.profile": "low-cost", "channel.coherence_frames": 2},
    {"hardware.profile": "typical", "hardware.calibration": True},
    {"link.csi": "trained", "link.training_vectors": 600},
    {"link.csi": "trained", "link.estimator": "least-squares", "hardware.profile": "typical"},
    {"link.csi": "trained", "link.modulation": "adaptive", "link.snr_db": 15},
    {"link.csi": "trained", "channel.doppler": 0.03, "link.feedback_delay": 1},
    {
        "blocks.mine.type": "head",
        "blocks.mine.vectors": 600,
        "connections": ["rf -> mine -> channel"],
    },
    {"blocks.channel.snr_db": -2, "blocks.controller.effort": 0.5},
]
SWEEPS = {
    "formula": ({"link.snr_db": [-5, 5], "link.scheme": ["hybd", "bd", "sparse"]}, {"draws": 12}),
    "estimated": ({"link.estimation_error_db": [-20, -5]}, {"draws": 5}),
    "errors": ({"link.snr_db": [0, 6]}, {"draws": 8, "ber": True}),
    "parts": ({"hardware.profile": ["ideal", "typical"]}, {"draws": 4}),
}

WIDE = {"ofdm.resource_blocks": 4, "channel.model": "cdl-c", "run.frame_length": None}
CODED = {"link.snr_db": 8, "channel.coherence_frames": 4, "run.frames": 12}
TIMING = {
    "hardware.ms.timing.delay_samples": [20.37, 3.5, 0],
    "hardware.ms.timing.clock_ppm": [20, -20],
    "hardware.ms.timing.carrier_offset_hz": [50e3, -50e3],
}
RUNS_SINCE_0_2 = [
    *({"link.scheme": scheme} for scheme in ("mrt", "zf", "rzf", "phased-zf")),
    {"link.scheme": "optimized", "link.effort": 0.2},
    {"link.scheme": "mo-altmin", "link.effort": 0.1},
    {"link.power_allocation": "equal", "link.snr_db": -15},
    {"link.ms_chains": 3, "link.bs_chains": 6},
    {"channel.model": "cdl-b", "channel.polarization": "dual", "channel.element": "38.901"},
    WIDE,
    WIDE | {"run.fuse": True},
    WIDE | {"channel.model": "cdl-d", "link.scheme": "rzf", "channel.directions": "table"},
    WIDE | {"channel.model": "mmwave", "ofdm.subband": 4, "channel.squint": False},
    WIDE | {"channel.speed_kmh": 30, "link.feedback_delay": 1, "link.modulation": "adaptive"},
    WIDE | {"ofdm.spacing_khz": 960, "channel.delay_spread_ns": 100, "ofdm.oversampling": 2},
    WIDE | {"link.pilots": True, "ofdm.pilot_symbols": 3},
    WIDE | {"hardware.profile": "typical", "link.modulation": "16qam"},
    WIDE | {"link.csi": "trained", "run.frames": 2},
    WIDE | FILE | {"channel.file": "channels/umi-28ghz-cir.npz", "channel.model": "file"},
    CODED | {"coding.mcs": "adaptive"},
    CODED | {"coding.mcs": 14, "coding.table": "qam64", "coding.transmissions": 2},
    CODED | WIDE | {"coding.mcs": "adaptive", "link.pilots": True},
    CODED | WIDE | {"coding.mcs": 10, "run.fuse": True},
    {"scheduling.candidates": 6, "run.frames": 8},
    WIDE | {"scheduling.candidates": 5, "scheduling.policy": "round-robin"},
    {"sync.preamble": 256},
    TIMING,
    WIDE | TIMING,
]
SWEEPS_SINCE_0_2 = {
    "wideband": ({"link.snr_db": [-5, 5], "link.scheme": ["hybd", "bd"]}, {"draws": 6}, WIDE),
    "coded": ({"link.snr_db": [2, 8]}, {"draws": 16}, {"coding.mcs": 9, "coding.transmissions": 1}),
    "slots": (
        {"link.pilots": [False, True]},
        {"draws": 8},
        WIDE | {"link.snr_db": 15, "coding.mcs": 9, "coding.transmissions": 1},
    ),
}


class Grid(NamedTuple):
    """What is pinned of one release."""

    modules: tuple
    runs: list
    sweeps: dict


GRIDS = {
    "0.1": Grid(MODULES, RUNS, SWEEPS),
    "0.2": Grid(
        (*MODULES, "mimo.kernels", "phy", "cli", "cli.plots"),
        RUNS + RUNS_SINCE_0_2,
        SWEEPS | SWEEPS_SINCE_0_2,
    ),
}
# What rounding may do to figures that can lie near 0. A ten-thousandth of a power is 0.0004 dB.
_NEAR_ZERO = {".ber": 1e-3, "_db": 4e-4, "clock_ppm": 1e-3, "offset_hz": 0.1, "_samples": 1e-4}
_VARYING = ("seconds", "vectors_per_second", "decoded_bits_per_second", "bottleneck", "blocks")


def surface(modules):
    """Names with their signatures, block types, flowgraph keys, and commands with their flags."""
    names = {}
    for path in modules:
        module = importlib.import_module(f"hybd.{path}")
        for name in module.__all__:
            names |= _members(f"{path}.{name}", getattr(module, name))
    types = {n: cls for n, cls in block_types().items() if cls.__module__.startswith("hybd.")}
    return {
        "names": names,
        "blocks": {name: _block(cls) for name, cls in types.items()},
        "keys": _keys(FlowgraphSettings) | _keys(NodeSettings, "nodes.NAME."),
        "profile keys": _keys(hw.Profile),
        "commands": _commands(hybd, "hybd"),
    }


def small(keys):
    """The small link's keys with these, of which None takes one out."""
    return {key: value for key, value in (SMALL | keys).items() if value is not None}


def link(keys, data, scratch):
    """The small link with these keys. Files are in ``data``, and a table goes to ``scratch``."""
    keys = small(keys)
    if "channel.file" in keys:
        keys["channel.file"] = data / keys["channel.file"]
    if keys.get("hardware.calibration"):
        keys["hardware.calibration"] = table = scratch / "table.npz"
        sizes = {"bs": (24, 6), "ms": (4, 2)}
        found = []
        for side, index in [("bs", 0), ("ms", 0), ("ms", 1), ("ms", 2)]:
            build = dict(zip(("antennas", "chains"), sizes[side], strict=True))
            with hw.open_array("typical", side=side, index=index, phase_bits=4, **build) as array:
                found.append(hw.calibrate(array, receiving=side == "ms", seed=index, rounds=2))
        hw.Calibration(found[0], tuple(found[1:])).save(table)
    return flowgraphs.load("downlink", keys)


def outcome(flowgraph):
    """A run's blocks, connections and figures, but for those that depend on the clock."""
    graph = flowgraph.graph()
    with warnings.catch_warnings(action="ignore"):
        figures = steady(flowgraph.run().to_dict())
    return {
        "blocks": {name: block.type_name for name, block in graph.blocks.items()},
        "connections": sorted(map(str, graph.connections)),
        "figures": figures,
    }


def swept(name, journal, progress=None, more=None):
    over, options, *keys = (SWEEPS | SWEEPS_SINCE_0_2)[name]
    base = flowgraphs.load("downlink", small(dict(*keys) | (more or {})))
    return flowgraphs.sweep(base, over, workers=1, journal=journal, progress=progress, **options)


def assert_holds(old, new, where=""):
    """``new`` has all that ``old`` has, with numbers equal to the rounding of float32 sums."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{where}.{key} is gone"
            assert_holds(old[key], new[key], f"{where}.{key}")
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for number, pair in enumerate(zip(old, new, strict=True)):
            assert_holds(*pair, f"{where}[{number}]")
    elif where.endswith("bit_errors"):  # a symbol on a boundary may fall either way
        assert new == pytest.approx(old, abs=2), where
    elif isinstance(old, float):
        near = [each for part, each in _NEAR_ZERO.items() if part in where]
        assert new == pytest.approx(old, rel=1e-4, abs=max(near, default=0)), where
    else:
        assert new == old, where


def steady(figures):
    """A run's figures, and each user's, but for those that depend on the clock."""
    kept = {key: value for key, value in figures.items() if key not in _VARYING}
    return kept | {"users": list(map(steady, kept["users"]))} if "users" in kept else kept


def _members(path, value):
    found = {path: _signature(value)}
    if inspect.isclass(value) and not issubclass(value, BaseModel | BaseException):
        inherited = dir(Block) if issubclass(value, Block) and value is not Block else ()
        for name in {*dir(value), *getattr(value, "__dataclass_fields__", ())}:
            if not name.startswith(("_", "on_")) and name not in inherited:
                found[f"{path}.{name}"] = _signature(getattr(value, name, None))
    return found


def _signature(value):
    """Each argument as its name, its kind and its default; None for what is not called."""
    try:
        arguments = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, _default(each.default, each.empty)] for each in arguments]


def _default(value, none):
    if value is none:
        return "required"
    return repr(value) if isinstance(value, int | float | str | tuple | None) else "given"


def _block(cls):
    def ports(side):
        # A port that only some parameter brings need not be connected without that parameter.
        return {
            port.name: [
                type(port).__name__,
                port.count is not None,
                port.optional or bool(getattr(port, "when", None)),
            ]
            for port in side
        }

    return {
        "inputs": ports(cls.inputs),
        "outputs": ports(cls.outputs),
        "parameters": {k: [_default(p.default, ...), p.live] for k, p in declared(cls).items()},
    }


def _keys(table, prefix=""):
    found = {}
    for name, field in table.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, BaseModel):
            found |= _keys(field.annotation, f"{prefix}{name}.")
        else:
            found[prefix + name] = "required" if field.is_required() else repr(field.default)
    return found


def _commands(command, path):
    found = {path: sorted(flag for each in command.params for flag in each.opts)}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            found |= _commands(command.get_command(context, name), f"{path} {name}")
    return found


def _write(path, entries):
    """JSON with one entry a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(entries.items()))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder, grid = Path(sys.argv[1]), GRIDS[version("hybd").rpartition(".")[0]]
    for kind, entries in surface(grid.modules).items():
        _write(folder / f"{kind.replace(' ', '-')}.json", entries)
    with tempfile.TemporaryDirectory() as scratch:
        runs = {json.dumps(k): outcome(link(k, folder.parent, Path(scratch))) for k in grid.runs}
    _write(folder / "runs.json", runs)
    _write(folder / "sweeps.json", {n: swept(n, folder / f"{n}.journal") for n in grid.sweeps})
