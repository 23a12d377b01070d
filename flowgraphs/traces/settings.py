"""The ``[record]`` table."""

from typing import Literal

from pydantic import Field

from ...runtime.validation import Settings


class RecordSettings(Settings):
    """What a run records, and how."""

    directory: str | None = Field(
        None, min_length=1, description="Folder of the recording. Without it, nothing is recorded."
    )
    force: bool = Field(False, description="Replace a recording that is in the folder.")
    edges: list[str] = Field(
        ["received", "combined", "bits"],
        min_length=1,
        description='"received" (MS antennas), "combined" (combiner outputs), "bits", '
        '"transmitted" (BS antennas), or any "block.port".',
    )
    datatype: Literal["cf32_le", "ci16_le"] = Field(
        "cf32_le", description="Format of complex samples. Only cf32_le replays exactly."
    )
    full_scale: float | None = Field(
        None,
        ge=1e-30,
        le=1e30,
        description="Largest I or Q that ci16_le holds. Default: 12 to 18 dB above the peak of "
        "each stream's first frame; the MSs' antenna signals share one.",
    )
    per_channel: bool = Field(False, description="One recording for each channel.")
    archive: bool = Field(False, description="Pack the folder's recording into run.sigmf.")
    checksums: bool = Field(True, description="Store SHA-512 checksums.")
    channel_matrices: bool | None = Field(
        None,
        description="Keep each epoch's channel. Default: yes, unless the edges are only "
        '"combined" and "bits".',
    )
    sample_rate: float | None = Field(
        None,
        ge=1,
        le=1e12,
        description="Sample rate to state in the metadata, in Hz. Default: the stream's own, "
        "or else that of the hardware profile.",
    )
    frequency: float = Field(
        28e9,
        ge=1,
        le=1e12,
        description="Carrier for the metadata, in Hz. If unset, a stream's own comes first.",
    )
    description: str | None = Field(None, description="Free text for the metadata.")
    node: str | None = Field(
        None, description="The node that records, where there are several. Default: the sink's."
    )
