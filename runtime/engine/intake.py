"""Cuts a block's input streams into the pieces that its ``work`` takes."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from ..authoring.ports import RATIO_CURE, Port
from ..stream.frames import Cuts, Frame, Stamp, Tag
from .backlog import Backlog
from .ledger import Marks


def needed_groups(ports: Sequence[Port]) -> tuple[int, ...]:
    """The lengths of the first input's groups, in turn, of which a call gets a whole number."""
    if uneven := [port.multiple for port in ports if isinstance(port.multiple, tuple)]:
        return uneven[0]
    inputs = [(p.multiple, Fraction(p.ratio or 1)) for p in ports if p.is_input]
    needs = [((n if isinstance(n, int) else 1) / ratio).numerator for n, ratio in inputs]
    if not any(multiple for multiple, _ in inputs):
        needs += (port.ratio.denominator for port in ports if port.ratio and not port.is_input)
    return (math.lcm(*needs),)


class Intake:
    """Lines up the inputs that go in step, in whole groups.

    A call has the groups up to the end of a frame. It is of one epoch and step, unless a single
    group spans several. A block that takes batches gets several such calls as one. Lengths count
    the vectors at the first input.

    Attributes:
        multiple: The length of the next group.
    """

    def __init__(self, ports: Sequence[Port], backlogs: Mapping[str, Backlog]) -> None:
        self._groups, self._turn = needed_groups(ports), 0
        self.multiple = self._groups[0]
        self._ports = [port for port in ports if port.name in backlogs and not port.is_on_demand]
        self._backlogs = [backlogs[port.name] for port in self._ports]
        self._ratios = [(port.ratio or 1).as_integer_ratio() for port in self._ports]
        self._inputs = list(zip(self._backlogs, self._ratios, strict=True))
        self._marks = Marks([Stamp(0, -1, 0)], ())
        self._has_gaps = len(self._ports) > 1 and any(port.is_lossy for port in self._ports)
        #: Whether it can make batches.
        self.is_even = len(self._groups) == 1

    @property
    def left_over(self) -> int:
        """The vectors that every input has. Any thread may ask."""
        return min(
            (each.vectors * below // above for each, (above, below) in self._inputs), default=0
        )

    def wait(self) -> int:
        """The length of the next call, once it has come. It is 0 if an input has ended."""
        group, most = self.multiple, 0
        if self._has_gaps and not self._align():
            return 0
        for backlog, (above, below) in self._inputs:
            if not backlog.fill(need := group * above // below):
                return 0
            end = backlog.frame_end(need) * below // above
            most = min(most, end) if most else end
        if group == 1 and self.is_even:
            return most
        if len(self._backlogs[0].cuts(group).stamps) > 1:
            return group
        left, turn = most % sum(self._groups), self._turn
        while left >= self._groups[turn]:
            left, turn = left - self._groups[turn], (turn + 1) % len(self._groups)
        return most - left

    def first(self) -> Frame:
        """The first vector of the next call, at the first input."""
        return self._backlogs[0].first()

    def calls(self, frames: int, most: int, reach: Callable[[Sequence[Stamp]], int]) -> list[int]:
        """Where each of the calls ends that can be made now, within ``most`` vectors.

        Up to so many ``frames`` that are waiting join those that have come. ``reach`` says how many
        of some stamps one batch may span.
        """
        for port, backlog in zip(self._ports, self._backlogs, strict=True):
            if not port.is_lossy:  # whose frames may have gaps between them
                backlog.top_up(frames)
        group, vectors = self.multiple, self.left_over
        cuts = [each.cuts(each.vectors) for each in self._backlogs]
        stamps = [stamp for stamp in cuts[0].stamps if stamp.at < min(most, vectors)]
        # A group that spans two stamps is a call by itself.
        odd = next((n for n, stamp in enumerate(stamps) if stamp.at % group), len(stamps))
        spanned = reach(stamps[:odd])
        stop = min(most, vectors, *(stamp.at for stamp in stamps[spanned : spanned + 1]))
        ends = cuts[0].ends
        if group > 1 or len(cuts) > 1:
            found = set()
            for (own, _), (above, below) in zip(cuts, self._ratios, strict=True):
                found |= {end * below // above // group * group for end in own}
            ends = sorted(found - {0})
        return [end for end in ends if end <= stop]

    def take(self, vectors: int, ends: Sequence[int] = ()) -> tuple[list[Frame], Marks]:
        """One frame for each input, and their marks. With several ``ends``, they are batches."""
        frames = [each.take(vectors * above // below) for each, (above, below) in self._inputs]
        if not self.is_even:
            left = vectors % sum(self._groups)
            while left:
                left -= self.multiple
                self._turn = (self._turn + 1) % len(self._groups)
                self.multiple = self._groups[self._turn]
        first, marks = frames[0], self._marks
        tags = self._tags(frames) if len(frames) > 1 or first.tags else ()
        is_as_before = len(marks.stamps) == 1 and marks.stamps[0][1:] == (first.epoch, first.step)
        if first.cuts or tags or ends or marks.tags or marks.ends or not is_as_before:
            self._marks = marks = Marks(first.stamps, tags, ends)
            first.cuts = Cuts(ends, marks.stamps) if ends else None
        return frames, marks

    def doubt(self) -> str | None:
        """After an input's end: a warning if another seems to have run at a different rate."""
        multiples = {port.multiple for port in self._ports if port.multiple}
        if len(multiples) < 2 or any(port.ratio for port in self._ports):
            return None
        for port, backlog in zip(self._ports, self._backlogs, strict=True):
            if backlog.fill(self.multiple):
                return unused_warning(port.name)
        return None

    def _align(self) -> bool:
        """Drop what one input has and a lossy one has missed. False if an input has ended."""
        step = math.lcm(*(below for _, below in self._ratios))
        while all(
            each.fill(self.multiple * above // below) for each, (above, below) in self._inputs
        ):
            starts = [each.first().offset for each in self._backlogs]
            pairs = list(zip(self._inputs, starts, strict=True))
            groups = max(
                -(-start * below // (above * step)) for (_, (above, below)), start in pairs
            )
            is_aligned = True
            for (backlog, (above, below)), start in pairs:
                if early := groups * step * above // below - start:
                    backlog.take(min(early, backlog.vectors))
                    is_aligned = False
            if is_aligned:
                return True
        return False

    def _tags(self, frames: Sequence[Frame]) -> list[Tag] | tuple[()]:
        """Those of all inputs. A tag that took several paths here goes on once."""
        tags: list[Tag] = []
        for frame, (above, below) in zip(frames, self._ratios, strict=True):
            if frame.tags:
                seen = {tag[:2] for tag in tags}
                new = (Tag((at - frame.offset) * below // above, *t) for at, *t in frame.tags)
                tags += (tag for tag in new if tag[:2] not in seen)
        return sorted(tags, key=lambda tag: tag.offset) or ()


def left_over_warning(vectors: int) -> str:
    return f"the last {vectors:,} vectors of its input were too few for a call, and were not used"


def unused_warning(port: str) -> str:
    return (
        f"its inputs are taken vector by vector, and {port!r} is longer than another, so its rest "
        f"is not used; {RATIO_CURE}"
    )
