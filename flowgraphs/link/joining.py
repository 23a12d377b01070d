"""How much travels together. Each frame and message costs every block time, whatever its size."""

from collections.abc import Sequence

from ...mimo.schemes import scheme_info
from .description import Joining, Link
from .stage import Joins, Stage

# A frame grows no larger than this, or than the last where it spans epochs and so costs more.
_FRAME_VECTORS, _FRAME_BYTES, _SPAN_BYTES = 16384, 16 * 2**20, 24 * 2**20
# Joined frames stay this numerous, to keep every stage at work.
_FEWEST_JOINED = 8
# A live change waits for about four batches, which these limits keep under half a second.
_BATCH_EPOCHS, _BATCH_BYTES, _BATCH_VECTORS = 32, 8 * 2**20, 32768


def joining(link: Link, stages: Sequence[Stage]) -> Joining:
    """As much as changes no result, and delays no live change by much."""
    run, per_epoch = link.settings.run, link.frames_per_epoch
    if link.settings.payload.file or not (joins := min(stage.joins for stage in stages)):
        return Joining()
    spans = joins == Joins.EPOCHS and not link.has_parts
    # The samples in a vector of each stream: at the two ends, at the chains and at the antennas.
    widths = [*[link.all_streams] * 4, link.bs_chains, link.bs_size, link.users * link.ms_size]
    widest = link.all_streams if spans and run.fuse else max(widths)
    # The queues of joined frames leave at least half of the memory limit to the rest.
    room = 0.5e9 * run.memory_limit_gb / (8 * sum(widths) * (run.queue_frames + 2))
    most = int(min(_FRAME_VECTORS, _FRAME_BYTES // (8 * widest), room) // link.frame_length)
    if spans and 0 < 2 * per_epoch <= most:
        vectors = per_epoch * link.frame_length
        fitting = int(_BATCH_BYTES // _channel_bytes(link))
        batch = min(fitting, _BATCH_EPOCHS, _BATCH_VECTORS // vectors)
        epochs = max(1, min(batch, int(min(_SPAN_BYTES // (8 * widest), room) // vectors)))
        if (
            not run.fuse
        ):  # The samples then take most of the time, and a live change waits for them.
            batch = min(batch, 2 * epochs)
        scheme = scheme_info(link.scheme)
        return Joining(
            per_epoch, epochs, max(batch, 1) if scheme.built_in and scheme.batched else 1
        )
    most = min(most, run.frames // _FEWEST_JOINED) if run.frames else most
    return Joining(next((n for n in range(most, 1, -1) if per_epoch % n == 0), 1))


def _channel_bytes(link: Link) -> int:
    """The largest message: an epoch's channel, with its paths if the scheme needs them."""
    channel, needs_paths = link.settings.channel, scheme_info(link.scheme).needs_paths
    paths = channel.clusters * channel.paths if channel.model == "mmwave" else 1
    responses = paths * (link.bs_size + link.ms_size) * needs_paths
    return 16 * link.users * (link.ms_size * link.bs_size + responses)
