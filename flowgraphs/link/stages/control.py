"""The BS's decisions."""

import math
import warnings
from collections.abc import Iterable, Iterator

from ....blocks import Controller
from ....blocks.roles import Cast, Role
from ....runtime import GraphError
from ..description import Link
from ..stage import Figures, Stage
from ..wiring import Wiring

# A run needs so many times its feedback delay for its first epochs to count for little.
_DELAYS_IN_A_RUN = 5


class Control(Stage):
    """Turns what the BS knows into every stage's weights, and each stream's ``loading``."""

    live = ("link.snr_db", "link.scheme", "link.weights")

    @property
    def has_formula(self) -> bool:
        return not self.link.settings.link.feedback_delay

    def check(self) -> None:
        link, keys, channel = self.link, self.link.settings.link, self.link.settings.channel
        if keys.weights is not None and (len(keys.weights) != link.users or not any(keys.weights)):
            whom = "candidate" if link.scheduling else "user"
            raise GraphError(
                f"link.weights = {keys.weights} needs {link.users} numbers, one a {whom}, not all 0"
            )
        independent = not link.fades and channel.model != "file" and link.frames_per_epoch
        if keys.feedback_delay and independent:
            warnings.warn(
                "link.feedback_delay leaves the weights nothing to go by, since every epoch draws "
                "a new channel; set channel.speed_kmh or channel.doppler",
                stacklevel=5,
            )

    def transmit(self, wiring: Wiring) -> None:
        link, settings = self.link, self.link.settings
        controller = wiring.aside(
            "controller",
            Controller,
            **link.in_training,
            **link.scheduling,
            **link.on_grid,
            **settings.link.given_to(Controller)
            | {"users": link.users, "pilots": link.pilots and not link.grid},
            **settings.hardware.given_to(Controller),
        )
        controller.gives({"link": "loading", "precoder": "precoder weights"})
        controller.gives({"rf": "rf weights", "ms{user}": "ms weights"})
        if link.training:
            controller.takes({"begin": "training begins", "feedback{user}": "training feedback"})
            controller.gives({"estimates": "estimates"})
        else:
            controller.takes({"channel": "channel"})

    def heading(self, cast: Cast) -> dict[str, str]:
        link, controller = self.link, cast.first(Role.CONTROLLER)
        phrases = {"users": f"{_count(link.users, 'user')} × {_count(link.streams, 'stream')}"}
        if controller is None:
            return phrases | {"scheme": "the file's own controller"}
        error, delay = controller.estimation_error_db, controller.feedback_delay
        return phrases | {
            "scheme": controller.scheme,
            "power": "equal power" * (controller.power_allocation == "equal"),
            "error": "" if error is None else f"CSI error {error:g} dB",
            "delay": f"CSI {_count(delay, 'epoch')} old" * bool(delay),
        }

    def review(self, figures: Figures) -> Iterable[str]:
        link = self.link
        if link.frames_per_epoch and "draws" not in figures:  # A sweep has said it of its runs.
            epochs = math.ceil(figures["vectors"] / link.frame_length / link.frames_per_epoch)
            yield from too_fresh(link, epochs)


def too_fresh(link: Link, epochs: int) -> Iterator[str]:
    """A warning if much of a run of this length has newer knowledge than its delay allows."""
    delay = link.settings.link.feedback_delay
    if epochs < _DELAYS_IN_A_RUN * delay:
        yield (
            f"a run of {_count(epochs, 'epoch')} is too short for link.feedback_delay = {delay}: "
            "in its first epochs the BS knows a newer channel than the delay allows; "
            f"it needs {_DELAYS_IN_A_RUN * delay} or more"
        )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
