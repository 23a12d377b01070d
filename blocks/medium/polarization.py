"""Whether a graph's antennas are crossed pairs, which only its channel knows."""

from ...mimo.arrays import ArraySize, grid
from ...mimo.channels import model_info
from ..roles import Cast, Role


def polarization_of(cast: Cast, size: ArraySize) -> str:
    """The polarization of an array of this size, as the graph's channel has it."""
    source = cast.first(Role.CHANNEL_SOURCE)
    if getattr(source, "polarization", None) != "dual":
        return "single"
    heeded = source.model == "file" or model_info(source.model).takes("polarization")
    # A model refuses a row that cannot be paired, but a file may have single antennas at one end.
    return "dual" if heeded and grid(size)[1] % 2 == 0 else "single"
