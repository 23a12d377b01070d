"""What a stage of the link is."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from ...blocks.roles import Cast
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


class Stage:
    """One layer of the link, with a half that sends and a half that receives. Either may be empty.

    Stages know nothing of each other. What one settles for the others, it puts into the `Link`.

    Attributes:
        keys: Its own keys, by the name of their table: a new table, or one that others share.
        live: Those keys that may change while the link runs.
        measures: The numbers among its :meth:`figures` that tables and plots may show.
    """

    keys: ClassVar[Mapping[str, type[Settings]]] = {}
    live: ClassVar[Sequence[str]] = ()
    measures: ClassVar[Sequence[Measure]] = ()

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        """The description with what this stage settles, or None if the link has no such stage."""
        return link

    # Once the description is final

    def __init__(self, link: Link) -> None:
        self.link = link

    @property
    def has_formula(self) -> bool:
        """Whether the policy's formula leaves out nothing that this stage does."""
        return False

    def check(self) -> None:
        """Refuse keys that do not fit together, in the file's own terms."""

    def transmit(self, wiring: Wiring) -> None:
        """Add the blocks that come before the medium."""

    def receive(self, wiring: Wiring) -> None:
        """Add the blocks that come after it."""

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

        ``found`` is the results of one direction's blocks, chained, and ``so_far`` is the sink's
        figures with those of earlier stages. Under ``users``, a list may give each user's own.
        """
        return {}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        """Lines to print below a run's table."""
        return ()
