"""Files of bare samples, such as GNU Radio's and rtl_sdr's, read as if they had metadata."""

import io
import json
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .collection import Collection
from .datatypes import Datatype
from .stores import ARCHIVES, COLLECTION, DATA, META, Folder

#: What other programs mean by a file's suffix, and by their names for a format.
USUAL_NAMES = {
    **dict.fromkeys(("cfile", "cf32", "fc32", "complex", "complex64"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128"), "cf64_le"),
    **dict.fromkeys(("cs16", "sc16", "ci16", "c16"), "ci16_le"),
    **dict.fromkeys(("cs8", "sc8", "ci8", "c8"), "ci8"),
    "cu8": "cu8",
    "f32": "rf32_le",
}
_CONTAINERS = {b"RIFF": "a WAV", b"RF64": "a WAV", b"\x93NUMPY": "a NumPy", b"MATLAB": "a MATLAB"}
_CONTAINERS |= {b"\x89HDF": "an HDF5"}
_LOOKED_AT = 4096


def raw_datatype(name: str) -> Datatype:
    """The format that has this name in SigMF."""
    try:
        return Datatype.parse(name)
    except ValueError:
        meant = USUAL_NAMES.get(name.strip().lower())
        hint = f"did you mean {meant}?" if meant else "use cf32_le, ci16_le, ci8, cu8 or the like"
        raise ValueError(f"{name!r} is not one of SigMF's datatypes; {hint}") from None


def suffix_doubt(path: Path, datatype: Datatype) -> str | None:
    """A warning, if the file's name says that it has another format."""
    usual = USUAL_NAMES.get(path.suffix[1:].lower())
    if usual in (None, str(datatype)):
        return None
    return f"{path} is taken as {datatype}, but a {path.suffix} file is usually {usual}"


def open_raw(
    path: Path,
    datatype: str,
    channels: int = 1,
    sample_rate: float | None = None,
    header_bytes: int = 0,
) -> Collection:
    """A file of interleaved samples as a collection of one. Its ``notes`` tell of any doubt."""
    layout, size = raw_datatype(datatype), _size(path, header_bytes)
    vector = layout.size * channels
    samples, rest = divmod(size - header_bytes, vector)
    if samples < 1:
        raise ValueError(f"{path} has {size} bytes, which hold no sample of {channels} × {layout}")
    fields = {
        "core:version": "1.2.0",
        "core:datatype": str(layout),
        "core:num_channels": channels,
        "core:trailing_bytes": rest,
    } | ({"core:sample_rate": sample_rate} if sample_rate else {})
    captures = [{"core:sample_start": 0, "core:header_bytes": header_bytes}]
    store = _Described(path, {"global": fields, "captures": captures, "annotations": []})
    collection = Collection(store, None, [path.name], salvage=False)
    (recording,) = collection.recordings
    doubts = [suffix_doubt(path, layout)]
    if rest:
        doubts.append(
            f"{path} ends {rest} byte(s) into a sample, which is left out: "
            f"it was cut short, or is not {channels} channel(s) of {layout}"
        )
    if not layout.is_integer and _is_garbled(recording.read(0, min(samples, _LOOKED_AT))):
        doubts.append(
            f"{path} has huge, tiny or invalid numbers as {layout}; "
            "if it holds integers, its datatype may be ci16_le, ci8 or cu8"
        )
    recording.notes += filter(None, doubts)
    return collection


def to_stored(samples: NDArray[Any], layout: Datatype, full_scale: float) -> tuple[Any, int]:
    """A frame's components as a file has them, and how many samples did not fit."""
    if layout.is_complex:
        wide = np.ascontiguousarray(samples, np.result_type(samples, np.complex64))
        parts = wide.view(wide.real.dtype).reshape(-1, 2)
    else:
        parts = samples.real.reshape(-1, 1)
    if not layout.is_integer:
        with np.errstate(over="ignore"):
            stored = np.ascontiguousarray(parts, layout.component)
        narrower = stored.itemsize < parts.itemsize
        return stored, int((np.isinf(stored) > np.isinf(parts)).any(1).sum()) if narrower else 0
    half = 2.0 ** (8 * layout.component.itemsize - 1)
    with np.errstate(over="ignore"):
        codes = np.rint(parts.astype(np.result_type(parts, layout.component)) * (half / full_scale))
    # Full scale itself is one code too high, which is only a matter of rounding.
    fits = abs(codes) <= half
    clipped = 0 if fits.all() else int((~fits.all(axis=1)).sum())
    codes = np.nan_to_num(codes.clip(-half, half - 1), copy=False)
    return (codes + half * (layout.component.kind == "u")).astype(layout.component), clipped


def _size(path: Path, header_bytes: int) -> int:
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing")
    if not path.is_file():
        raise ValueError(f"{path} is a folder, a pipe or a device, but a file of samples is needed")
    described = path.name.endswith(DATA) and path.with_suffix(META).is_file()
    if described or path.name.endswith((META, COLLECTION, *ARCHIVES)):
        raise ValueError(f"{path} is SigMF, which states its own datatype: read it as SigMF")
    with path.open("rb") as file:
        start = file.read(8)
    for magic, kind in _CONTAINERS.items():
        if start.startswith(magic) and not header_bytes:
            raise ValueError(
                f"{path} is {kind} file, not bare samples; convert it, or give its header's bytes"
            )
    return path.stat().st_size


def _is_garbled(samples: NDArray[Any]) -> bool:
    """Integers that are read as floating point have every exponent."""
    sizes = abs(samples.view(samples.real.dtype))
    sizes = sizes[sizes != 0]
    return bool(len(sizes)) and bool(np.mean(~((sizes > 1e-30) & (sizes < 1e15))) > 0.1)


class _Described(Folder):
    """One file, with metadata that exists only here."""

    def __init__(self, file: Path, metadata: dict[str, Any]) -> None:
        super().__init__(file.parent)
        self._file, self._metadata = file, json.dumps(metadata).encode()

    def size(self, name: str) -> int | None:
        return len(self._metadata) if name.endswith(META) else super().size(self._file.name)

    def _open(self, name: str) -> IO[bytes]:
        return io.BytesIO(self._metadata) if name.endswith(META) else self._file.open("rb")

    def label(self, name: str) -> str:
        return str(self._file)
