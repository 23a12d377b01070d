"""A link's rates without any samples: draw, estimate, decide, and assess."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...blocks.control.policy import Decision
from ...blocks.control.views import view_of
from ...blocks.roles import Cast, Role
from ...runtime import Graph
from ...runtime.stream.frames import Array

_BATCH_BYTES, _BATCH_DRAWS = 2**21, 10
_SNRS_AT_ONCE = 64


class Outcome(NamedTuple):
    """What the BS sends in each draw, and the ``rates`` ``(draws, users)`` that this gives."""

    decision: Decision
    rates: Array


class Formula:
    """The channel source and the policy of a graph, which can travel to a sweep's workers.

    Draw n is the channel, and the estimate of it, that a run of the graph has in epoch n.
    """

    def __init__(self, graph: Graph) -> None:
        cast, self._seed = Cast(graph), graph.seed
        self.source = cast.first(Role.CHANNEL_SOURCE)
        self._controller = cast.first(Role.CONTROLLER)
        self.policy = self._controller.policy

    @property
    def batch_size(self) -> int:
        """As many draws as are worth stacking. It depends on the sizes alone, as results must."""
        fitting = int(_BATCH_BYTES // self.source.message_bytes("channel"))
        return max(1, min(fitting, _BATCH_DRAWS))

    def channels(self, draws: Sequence[int], paths: bool = False) -> Any:
        """The true channels, with their paths if this link's scheme needs them or if asked."""
        return self.source.draws(self._seed, draws, paths or self.source.send_paths)

    def late_shares(self, channel: Any) -> list[float]:
        """The part of each draw's power that becomes ISI, which these rates leave out."""
        draws = range(channel.shape[0] if self.policy.grid else 0)
        return [self.source.late_share(channel[draw]) for draw in draws]

    def estimation_keys(self, draws: Sequence[int]) -> list[int]:
        """What seeds the error of each draw's estimate."""
        return list(self._controller.estimation_keys(self._seed, draws))

    def outcomes(
        self, channel: Any, draws: Sequence[int], snrs: Sequence[float] | None = None
    ) -> Iterator[Outcome]:
        """The outcome on those draws' channels at each SNR; by default, at the link's own."""
        policy = self.policy
        truth = view_of(channel, policy.grid)
        known = policy.estimate(truth, self.estimation_keys(draws))
        snrs = [policy.snr_db] if snrs is None else snrs
        for start in range(0, len(snrs), _SNRS_AT_ONCE):
            for decision in policy.decide_over_snr(known, snrs[start : start + _SNRS_AT_ONCE]):
                yield Outcome(decision, policy.assess(truth, decision).rates)
