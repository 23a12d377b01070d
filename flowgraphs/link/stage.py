"""What a stage of the link is."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from ...blocks.linear.fusing import Fusion
from ...blocks.roles import Cast
from ...runtime import Graph
from ...runtime.authoring.validation import Settings
from .description import Link
from .wiring import Wiring

Figures = Mapping[str, Any]


class ResultWarning(UserWarning):
    """What a stage has found wrong with the figures of a run."""


class Measure(NamedTuple):
    """A number that a run reports, which a sweep averages, and gives an interval.

    Attributes:
        key: Its name in a result, and in a sweep's rows.
        title: Its heading in a table.
        form: Its format there.
        axis: Its label in a plot.
        counts: For an error rate, the keys of the errors and of the trials.
        per_user: Whether it is a column in a run's table of users.
        headline: Whether it is a column in a sweep's table. The first such measure that a sweep
            has is the one that it plots.
        most: The largest value that it can have, at which its interval ends.
        table: It is a column in a sweep's table if the flowgraph has a table of this name.
        needs: What to set, for a link that lacks it.
        timed: Whether it depends on the machine's speed, and so differs from run to run.
    """

    key: str
    title: str
    form: str = ".2f"
    axis: str = ""
    counts: tuple[str, str] | None = None
    per_user: bool = False
    headline: bool = False
    needs: str = ""
    most: float | None = None
    table: str = ""
    timed: bool = False


class Traffic(NamedTuple):
    """What a stage sends, which limits how many frames and epochs may travel together.

    Attributes:
        widths: For each stream that it sends, the complex samples for each data vector.
        message: The bytes of its largest message.
    """

    widths: Sequence[float] = ()
    message: float = 0


class Stage:
    """One layer of the link, with a half at the BS and a half at each MS. Either may be empty.

    Attributes:
        keys: Its own keys, by the name of their table: a new table, or one that others share.
        live: Those keys that may change while the link runs.
        measures: The numbers among its :meth:`figures` that tables and plots may show.
        joins_frames: Whether its results stay the same when several frames travel as one.
        spans_epochs: Whether its blocks can also take frames that span several epochs.
        needs_rate_sink: Whether its :meth:`figures` build on those of a rate sink.
    """

    keys: ClassVar[Mapping[str, type[Settings]]] = {}
    live: ClassVar[Sequence[str]] = ()
    measures: ClassVar[Sequence[Measure]] = ()
    joins_frames: ClassVar[bool] = False
    spans_epochs: ClassVar[bool] = False
    needs_rate_sink: ClassVar[bool] = True

    # While the description is resolved, in the order of the plan

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        """Whether the link has this stage. One that is not wanted adds nothing at all."""
        return True

    @classmethod
    def resolve(cls, link: Link) -> Link:
        """The description, with what this stage settles for the others."""
        return link

    # Once it is final

    def __init__(self, link: Link) -> None:
        self.link = link

    @property
    def has_formula(self) -> bool:
        """Whether the policy's formula leaves out nothing that this stage does."""
        return False

    @property
    def settling_frames(self) -> int:
        """How long a run must be for its figures to be typical, as a loop starts from nothing."""
        return 0

    def check(self) -> None:
        """Refuse keys that do not fit together, in the file's own terms."""

    def check_change(self, new: Link) -> None:
        """Refuse a live change that this stage's blocks could not follow."""

    def traffic(self) -> Traffic:
        return Traffic()

    def transmit(self, wiring: Wiring) -> None:
        """Add the blocks that come before the medium."""

    def receive(self, wiring: Wiring) -> None:
        """Add the blocks that come after it."""

    def fuse(self, graph: Graph, nodes: Mapping[str, str] | None) -> Fusion | None:
        """Fuse the graph in a way of this stage's own, or return None to leave it to the usual."""
        return None

    def heading(self, cast: Cast) -> dict[str, str]:
        """Phrases for the title of a run, by subject.

        A file may change or replace any block, so they are read from the blocks that will run.
        """
        return {}

    def review(self, figures: Figures) -> Iterable[str]:
        """Warnings about the figures of a run, or of a point of a sweep."""
        return ()

    # For any graph, so also for a replay, and for a file that lists this stage's blocks

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        """This stage's keys of a result, or none if its blocks did not run.

        ``found`` is the results of all blocks, chained, and ``so_far`` is the sink's figures with
        those of earlier stages. Under ``users``, a list may give each user's own.
        """
        return {}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        """Lines to print below a run's table."""
        return ()
