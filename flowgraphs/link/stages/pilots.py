"""Whether the receivers learn their equalizers from pilots, or are told them."""

from dataclasses import replace

from pydantic import Field

from ....blocks.station.layout import Spacing
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Stage


class PilotKeys(Settings):
    pilots: bool | None = Field(
        None,
        description="Whether receivers learn their equalizers and track the phase from pilots. "
        "By default they do so with training, synchronization, or parts that are not ideal.",
    )
    pilot_spacing: Spacing = Field(
        64,
        description="The number of data vectors between two tracking pilots, or with [ofdm] of "
        "subcarriers. 0 sends none.",
    )


class Pilots(Stage):
    """Settles ``link.pilots``. The baseband stage then sends them and learns from them."""

    keys = {"link": PilotKeys}

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        keys, is_trained = link.keys(PilotKeys), link.settings.link.csi == "trained"
        if is_trained and keys.pilots is False:
            raise GraphError('link.csi = "trained" needs link.pilots: receivers have no other CSI')
        if link.synchronizes and keys.pilots is False:
            raise GraphError(
                "[sync] and [ms.timing] need link.pilots: each burst has a phase of its own"
            )
        needed = is_trained or link.real or link.synchronizes or not link.parts.ideal
        if not (needed if keys.pilots is None else keys.pilots):
            return None
        return replace(link, pilots=True, pilot_spacing=keys.pilot_spacing)
