"""Who is served: the BS's decisions for a cell with more users than it can serve at once."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from ....blocks.measure.rate_sink import figures as sink_figures
from ....blocks.roles import Cast
from ....mimo.scheduling import Policy, jain_index
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..keys import MAX_USERS
from ..stage import Figures, Measure, Stage

# Each user's share is typical once it has had about so many turns.
_SETTLING_TURNS = 10


class SchedulingKeys(Settings):
    """In each epoch, the BS picks which of a cell's users to serve, and with how many streams."""

    candidates: int | None = Field(
        None,
        ge=1,
        le=MAX_USERS,
        description="The number of MSs in the cell, of which at most `link.users` are served at "
        "once. By default, it equals `link.users`.",
    )
    policy: Policy = Field("proportional-fair", description="The rule by which users are picked.")
    window: int = Field(
        100,
        ge=2,
        description="The number of epochs over which proportional fairness averages each user's "
        "rate.",
    )


class Scheduling(Stage):
    """Settles ``link.scheduling``. To every other stage, the candidates are the link's users."""

    keys = {"scheduling": SchedulingKeys}
    measures = (
        Measure(
            "rate_5th_percentile",
            "5th percentile",
            axis="5th-percentile user (bit/s/Hz)",
            table="scheduling",
        ),
        Measure(
            "jain_index",
            "Jain's index",
            ".3f",
            "Jain's index of the users' rates",
            most=1,
            table="scheduling",
        ),
    )

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        if not link.has("scheduling"):
            return None
        keys = link.keys(SchedulingKeys)
        candidates = keys.candidates or link.users
        if candidates < link.users:
            raise GraphError(
                f"scheduling.candidates = {candidates} is fewer than the link.users = "
                f"{link.users} that are served at once; raise it, or lower link.users"
            )
        turns = _SETTLING_TURNS * math.ceil(candidates / link.users)
        return replace(
            link,
            users=candidates,
            scheduling={"served": link.users, "rule": keys.policy, "window": keys.window},
            settling_frames=max(link.settling_frames, turns * link.frames_per_epoch),
        )

    def check(self) -> None:
        link, settings = self.link, self.link.settings
        frames = 0 if settings.payload.file else settings.run.frames
        epochs = (frames or math.inf) / link.frames_per_epoch if link.frames_per_epoch else 1
        if (
            self._keys.policy != "max-rate"
            and math.ceil(min(epochs, 1e9)) < self._epochs_in_a_round
        ):
            warnings.warn(
                f"users are scheduled once an epoch, and this run has too few epochs to serve all "
                f"{link.users} candidates; set channel.coherence_frames = 1, or raise run.frames",
                stacklevel=1,
            )

    def heading(self, cast: Cast) -> dict[str, str]:
        link, served = self.link, self.link.settings.link.users
        streams = f"up to {link.streams} streams" if link.streams > 1 else "1 stream"
        users = f"{served} of {link.users} users × {streams}, {self._keys.policy}"
        return {"users": users}

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        """Any link has these, so that it can be compared with a scheduled one."""
        if "totals" not in found:
            return {}
        if "delivery_figures" in found:
            rates = [user["goodput"] for user in found["delivery_figures"]["users"]]
        else:
            totals = found["totals"]
            users = range(len(totals["vectors"]))
            rates = [sink_figures(totals, user)["sum_rate_measured"] for user in users]
        known = None not in rates
        return {
            "rate_5th_percentile": float(np.percentile(rates, 5)) if known else None,
            "jain_index": jain_index(np.array(rates)) if known else None,
        } | ({"scheduling": found["scheduling"]} if "scheduling" in found else {})

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        # A replay has no controller to say so, but then some user had less than a stream.
        streams = (user.get("active_streams") for user in figures["users"])
        shared = any(each is not None and each < 1 for each in streams)
        if ("scheduling" in figures or shared) and figures.get("jain_index") is not None:
            what = "goodputs" if "goodput" in figures else "measured rates"
            yield (
                f"The users' {what} have a 5th percentile of {figures['rate_5th_percentile']:.2f}, "
                f"and a Jain's index of {figures['jain_index']:.3f}."
            )

    @property
    def _keys(self) -> SchedulingKeys:
        return self.link.keys(SchedulingKeys)

    @property
    def _epochs_in_a_round(self) -> int:
        return math.ceil(self.link.users / self.link.settings.link.users)
