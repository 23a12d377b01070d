"""What is known of an array's errors, and the table that keeps it."""

import io
import json
import math
import os
import zipfile
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ...formats.outputs import Output
from ...kernels.parser_lock import PARSER_LOCK
from ...mimo.phases import phase_codes, phase_weights
from ..devices.interfaces import ArrayCapabilities, Codes, Matrix, Request, Side

VERSION = 1
MAX_TABLE_BYTES = 1 << 30

_IDENTITY = ("antennas", "rows", "chains", "phase_bits", "connectivity", "serial")


@dataclass(frozen=True, eq=False)
class ArrayCalibration:
    """One array's weights as far as they are known. With no ``errors``, those of its data sheet."""

    capabilities: ArrayCapabilities
    #: ``(antennas, chains, states)``: each weight over its nominal value; at most 64 states.
    errors: Matrix | None = None
    #: What an antenna leaks into each nearest neighbour.
    coupling: complex = 0j

    def codes(self, wanted: Matrix) -> Codes:
        """The codes that come nearest to the phases of ``wanted`` ``(antennas, chains)``."""
        part = self.capabilities
        if self.errors is None:
            return phase_codes(wanted, part.phase_bits)
        wanted = wanted + np.conj(self.coupling) * part.neighbour_sum(wanted)
        if part.state_shift:
            return phase_codes(wanted * self.errors.mean(axis=-1).conj(), part.phase_bits)
        # By phase alone: near the best state, a projection would follow the noise in the gains.
        codes: Codes = (self._directions * wanted.conj()[..., None]).real.argmax(axis=-1)
        return codes

    def weights(self, codes: Codes) -> Matrix:
        """The matrix F or W that ``codes`` are expected to give."""
        part = self.capabilities
        weights: Matrix = part.scale * phase_weights(codes, part.phase_bits)
        if self.errors is None:
            return weights
        weights *= np.take_along_axis(self.errors, (codes >> part.state_shift)[..., None], -1)[
            ..., 0
        ]
        return weights + self.coupling * part.neighbour_sum(weights)

    @cached_property
    def dead_antennas(self) -> NDArray[np.intp]:
        """The antennas that are 10 dB or more below the better half, or lost in the noise."""
        responses = self._responses
        power = (np.abs(responses) ** 2).mean(axis=-1).sum(axis=-1)
        weak = power <= 0.1 * np.sort(power)[len(power) // 2 :].mean()
        # A shifter's response turns with its state, or stands still; noise does neither.
        turning = (responses * self._nominal.conj()).mean(axis=-1)
        coherent = (np.abs(turning) ** 2 + np.abs(responses.mean(axis=-1)) ** 2).sum(axis=-1)
        return np.flatnonzero(weak | (coherent < 0.4 * power))

    @cached_property
    def stuck_shifters(self) -> NDArray[np.intp]:
        """``(count, 2)``: the antenna and chain of each shifter that ignores its code."""
        steady = np.abs(self._responses.mean(axis=-1)) ** 2
        stuck = steady > 0.75 * (np.abs(self._responses) ** 2).mean(axis=-1)
        stuck[self.dead_antennas] = False
        return np.argwhere(stuck)

    def summary(self) -> dict[str, object]:
        """The figures of a profile, as measured; errors are rms over the working shifters."""
        working = self.capabilities.connections
        working[self.dead_antennas] = False
        working[tuple(self.stuck_shifters.T)] = False
        errors = np.ones(1) if self.errors is None else self.errors[working].mean(axis=-1)
        phase_deg, gain_db = np.angle(errors, deg=True), 20 * np.log10(np.abs(errors))
        return {
            "serial": self.capabilities.serial,
            "phase_error_deg": float(phase_deg.std()) if errors.size else None,
            "gain_error_db": float(gain_db.std()) if errors.size else None,
            "insertion_loss_db": -float(gain_db.mean()) if errors.size else None,
            "coupling_db": float(20 * np.log10(abs(self.coupling))) if self.coupling else None,
            "dead_antennas": self.dead_antennas.tolist(),
            "stuck_shifters": self.stuck_shifters.tolist(),
        }

    @cached_property
    def _directions(self) -> Matrix:
        directions: Matrix = np.exp(1j * np.angle(self._responses))
        return directions

    @cached_property
    def _nominal(self) -> Matrix:
        part = self.capabilities
        return phase_weights(np.arange(0, part.states, 1 << part.state_shift), part.phase_bits)

    @cached_property
    def _responses(self) -> Matrix:
        errors = 1 if self.errors is None else self.errors
        responses: Matrix = self.capabilities.connections[..., None] * self._nominal * errors
        return responses


@dataclass(frozen=True, eq=False)
class Calibration:
    """The calibration table of a testbed: the BS's array, and each MS's."""

    bs: ArrayCalibration
    ms: tuple[ArrayCalibration, ...]
    source: str = "the calibration table"

    def of(self, side: Side, index: int, capabilities: ArrayCapabilities) -> ArrayCalibration:
        """The entry of one array, after checking that it was measured on that very part.

        Capabilities with no serial check only how the array is built.
        """
        name = "the BS" if side == "bs" else f"MS {index}"
        remedy = "run `hybd testbed calibrate` on this hardware"
        if side == "ms" and index >= len(self.ms):
            raise ValueError(f"{self.source} has {len(self.ms)} MS arrays, not {name}; {remedy}")
        entry = self.bs if side == "bs" else self.ms[index]
        for key in _IDENTITY:
            measured, present = getattr(entry.capabilities, key), getattr(capabilities, key)
            if measured != present and present != "":
                raise ValueError(
                    f"{self.source} is for another array: it has {key} = {measured!r}, "
                    f"but {name} has {present!r}; {remedy}"
                )
        return entry

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.npz`` file, whole or not at all."""
        entries = (self.bs, *self.ms)
        arrays = {f"errors{at}": np.asarray(e.errors, np.complex64) for at, e in enumerate(entries)}
        parts = json.dumps([asdict(entry.capabilities) for entry in entries])
        couplings = [entry.coupling for entry in entries]
        with Output(path) as file:
            np.savez(
                file,
                allow_pickle=False,
                version=VERSION,
                arrays=parts,
                coupling=couplings,
                **arrays,
            )


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a table that ``hybd testbed calibrate`` or `Calibration.save` wrote."""
    with open(path, "rb") as file:
        try:
            table = _read_arrays(file)
            version = int(table["version"])
            entries = _read_entries(table) if version == VERSION else []
        except KeyError as error:
            raise ValueError(
                f"{path} is not a calibration table, or is damaged: it has no array {error}"
            ) from None
        except Exception as error:  # Damage makes zipfile and NumPy raise a dozen kinds.
            raise ValueError(
                f"{path} is not a calibration table, or is damaged: {str(error) or 'it ends early'}"
            ) from None
    if version != VERSION:
        raise ValueError(f"{path}: calibration version {version}, but this hybd reads {VERSION}")
    return Calibration(entries[0], tuple(entries[1:]), os.fspath(path))


def _read_arrays(file: IO[bytes]) -> dict[str, NDArray[Any]]:
    """Each array is read to its end, because only then is its checksum compared."""
    archive, arrays = zipfile.ZipFile(file), {}
    if sum(item.file_size for item in archive.infolist()) > MAX_TABLE_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_TABLE_BYTES >> 20} MiB")
    for item in archive.infolist():
        if not item.filename.endswith(".npy") or "/" in item.filename:
            continue
        with archive.open(item) as member:
            content = io.BytesIO(b"".join(iter(partial(member.read, 1 << 20), b"")))
        with PARSER_LOCK:
            npy_format.read_magic(content)
            shape, _, dtype = npy_format.read_array_header_1_0(content)
            if content.tell() + math.prod(shape) * dtype.itemsize != item.file_size:
                raise ValueError(f"{item.filename} does not hold the {shape} values that it states")
            content.seek(0)
            arrays[item.filename.removesuffix(".npy")] = np.load(content, allow_pickle=False)
    return arrays


def _read_entries(table: dict[str, NDArray[Any]]) -> list[ArrayCalibration]:
    entries = []
    for at, fields in enumerate(json.loads(str(table["arrays"]))):
        part = ArrayCapabilities(**fields)
        # A request refuses an array that cannot be built.
        Request("bs", 0, part.chains, part.antennas, part.rows, part.phase_bits, part.connectivity)
        errors, coupling = (
            table[f"errors{at}"].astype(np.complex128),
            complex(table["coupling"][at]),
        )
        if errors.shape != (part.antennas, part.chains, part.states >> part.state_shift):
            raise ValueError(f"errors{at} has the wrong shape, {errors.shape}")
        if not np.isfinite(errors).all() or not np.isfinite(coupling):
            raise ValueError(f"array {at} has values that are not finite")
        entries.append(ArrayCalibration(part, errors, coupling))
    if not entries:
        raise ValueError("it lists no array")
    return entries
