"""What the blocks of a coded link have in common: the slot, and the tag that holds its grants."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ...phy.coding.slot import Grant, SlotLayout, usual_pilots
from ...phy.coding.standard import MOST_LAYERS
from ...phy.coding.transport import MOST_ELEMENTS, MOST_ITERATIONS
from ...runtime import Block, param
from ...runtime.transport.wire import MAX_BYTES
from ..parameter_types import Count

GRANTS_TAG = "grants"
#: After more empty slots in a row than this, an encoder gives up the rest of its file.
MOST_IDLE_SLOTS = 1000


def _mcs_choice(value: Any) -> Any:
    if type(value) is int or value == "adaptive":
        return value
    raise ValueError('should be an index into the MCS table, or "adaptive"')


McsChoice = Annotated[int | Literal["adaptive"], BeforeValidator(_mcs_choice)]
McsTable = Literal["qam64", "qam256"]
TargetBler = Annotated[float, Field(ge=1e-4, le=0.9)]
Transmissions = Annotated[int, Field(ge=1, le=16)]
FeedbackSlots = Annotated[int, Field(ge=1, le=32)]
Iterations = Annotated[int, Field(ge=1, le=MOST_ITERATIONS)]


class CodedSlots(Block):
    """A block whose streams are slots of ``resource_elements`` vectors, for all users together."""

    users: Count = param("The number of mobile stations (MSs).", default=1)
    streams: int = param("The number of streams for each user.", default=1, ge=1, le=MOST_LAYERS)
    resource_elements: int = param(
        "The length of a slot, pilots included.",
        default=2048,
        unit="vectors",
        ge=1,
        le=MOST_ELEMENTS,
    )
    pilots: int | None = param(
        "The number of known symbols in a slot. By default it is one symbol in 32, but at least "
        "16 and at most 96.",
        default=None,
        ge=0,
    )

    @property
    def width(self) -> int:
        return self.users * self.streams

    @property
    def soft_width(self) -> int:
        return 8 * self.width

    def check(self) -> None:
        if self.resource_elements * self.soft_width > MAX_BYTES:
            raise ValueError(
                f"resource_elements = {self.resource_elements} on {self.width} streams makes "
                f"slots of over {MAX_BYTES >> 20} MiB"
            )
        self.layout()

    def layout(self) -> SlotLayout:
        pilots = usual_pilots(self.resource_elements) if self.pilots is None else self.pilots
        return SlotLayout(self.resource_elements, pilots, self.width)

    def slots(self) -> Iterator[tuple[slice, list[Grant], int | None]]:
        """Where each slot lies in the frame at hand, its grants, and the size of any file."""
        frame, length = self.frame, self.resource_elements
        tags = {
            (tag.offset - frame.offset) // length: tag.value
            for tag in frame.tags
            if tag.key == GRANTS_TAG
        }
        for slot in range(len(frame.data) // length):
            if (tag := tags.get(slot)) is None:
                raise ValueError(
                    f"slot {frame.offset // length + slot} has no tag {GRANTS_TAG!r}: it needs a "
                    f"transport_encoder upstream with resource_elements = {length}, and no block "
                    "between them that drops tags"
                )
            if tag["layout"] != (own := self._signature()):
                raise ValueError(
                    f"its [users, streams, resource_elements, pilots] are {own}, "
                    f"but the encoder's are {tag['layout']}"
                )
            rows = slice(slot * length, (slot + 1) * length)
            yield rows, [Grant(*fields) for fields in tag["grants"]], tag["payload_bytes"]

    def tag_slot(self, grants: list[Grant], payload_bytes: int | None) -> None:
        about = {"layout": self._signature(), "payload_bytes": payload_bytes}
        self.tag(GRANTS_TAG, about | {"grants": [*map(list, grants)]})

    def start(self) -> None:
        self._layout = self.layout()

    def _signature(self) -> list[int]:
        return [self.users, self.streams, self.resource_elements, len(self._layout.pilots)]
