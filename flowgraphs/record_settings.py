"""The ``[record]`` table."""

from typing import Literal

from pydantic import Field

from ..runtime.authoring.validation import Settings


class RecordSettings(Settings):
    """What a run records, and how."""

    directory: str | None = Field(
        None,
        min_length=1,
        description="The folder to record into. Without it, nothing is recorded.",
    )
    force: bool = Field(False, description="Replace a recording that is already in the folder.")
    edges: list[str] = Field(
        ["received", "combined", "bits"],
        min_length=1,
        description='The streams to record: "received" (the MSs\' antennas), "combined" '
        '(the combiners\' outputs), "bits", "transmitted" (the BS\'s '
        'antennas), or any "block.port".',
    )
    datatype: Literal["cf32_le", "ci16_le"] = Field(
        "cf32_le", description="The format of complex samples. Only cf32_le replays exactly."
    )
    full_scale: float | None = Field(
        None,
        ge=1e-30,
        le=1e30,
        description="The largest I or Q that ci16_le can hold. By default, it is 12 to 18 dB "
        "above the peak of each stream's first frame. The antenna signals of all MSs "
        "share one scale.",
    )
    per_channel: bool = Field(False, description="Write a separate recording for each channel.")
    archive: bool = Field(
        False, description="After the run, pack the recording into one file, run.sigmf."
    )
    checksums: bool = Field(True, description="Store SHA-512 checksums.")
    channel_matrices: bool | None = Field(
        None,
        description="Whether to record each epoch's channel. By default it is recorded, "
        'unless the edges are only "combined" and "bits".',
    )
    sample_rate: float | None = Field(
        None,
        ge=1,
        le=1e12,
        description="The sample rate to state in the metadata, in Hz. By default it is the "
        "stream's own, or else that of the hardware profile.",
    )
    frequency: float = Field(
        28e9,
        ge=1,
        le=1e12,
        description="The carrier frequency to state in the metadata, in Hz. If this key is not "
        "set and the stream has a carrier, the stream's is used.",
    )
    description: str | None = Field(None, description="Free text for the metadata.")
    node: str | None = Field(
        None,
        description="The node that writes the recording, if there are several. By default, it is "
        "the sink's node.",
    )
