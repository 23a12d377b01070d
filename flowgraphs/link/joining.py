"""Sending several frames as one, which spares work in every block."""

from ...blocks.roles import Cast, Role
from ...runtime import Graph
from .plan import LinkPlan

# Joined frames grow no larger than this, and stay numerous enough to keep every stage at work.
_JOINED_VECTORS, _JOINED_BYTES, _FEWEST_JOINED = 16384, 16 * 2**20, 8


def join_frames(plan: LinkPlan, graph: Graph) -> None:
    """Have the source send several frames of an epoch as one, if that changes no result."""
    link, run = plan.link, plan.link.settings.run
    if not (run.join_frames and plan.joins_frames) or link.settings.payload.file:
        return
    widest = max(edge.format.width for edge in graph.check().edges if edge.format)
    vectors = min(_JOINED_VECTORS, _JOINED_BYTES // (8 * widest))
    most = min(
        vectors // link.frame_length, run.frames // _FEWEST_JOINED if run.frames else vectors
    )
    source = Cast(graph).first(Role.SOURCE)
    source.join = next((n for n in range(most, 1, -1) if link.frames_per_epoch % n == 0), 1)
    graph.frames_per_epoch = link.frames_per_epoch // source.join
