"""When each kind of block is called. Its ports decide which of these loops it runs in."""

from bisect import bisect_left
from collections.abc import Sequence
from time import perf_counter

from ..stream.frames import Array, Frame
from .driver import Driver
from .mailbox import MessagesEnded
from .position import NOTHING
from .waits import CHANGE, MESSAGE

# A source whose calls take longer may be waiting for the outside world, so nothing waits for it.
_QUICK_SECONDS = 1e-4


def run(driver: Driver) -> None:
    """Call the block until its input ends, it ends by itself, or it is a source that is told to."""
    driver.begin()
    try:
        if driver.fed:
            _follow_streams(driver)
        elif driver.on_demand:
            _follow_demand(driver)
        elif driver.outputs:
            _generate_frames(driver)
        elif driver.per_epoch:
            _follow_messages(driver)
        elif driver.inbox.casual:
            driver.inbox.listen(MESSAGE)
        else:
            _generate_messages(driver)
    except MessagesEnded as ended:
        if driver.backlogs:  # its frames would be lost
            raise RuntimeError(str(ended)) from None
    driver.finish()


def _follow_streams(driver: Driver) -> None:
    """Call the block for each frame of its inputs, or for each batch."""
    unfed = [index for index, port in enumerate(driver.stream_inputs) if port not in driver.fed]
    intake, outbox, dispatch = driver.intake, driver.outbox, driver.dispatch
    while not driver.ended and (vectors := intake.wait()):
        group = intake.multiple
        joins = driver.batches and intake.is_even and dispatch.can_cut(group)
        ends = (_calls_at_once(driver) if joins else ()) or (vectors,)
        frames, marks = intake.take(ends[-1], ends if len(ends) > 1 else ())
        has_more = intake.left_over >= intake.multiple
        dispatch.take(ends[-1], marks, group)
        driver.position.move_to(frames[0])
        arrays: list[Array | None] = [each.data for each in frames]
        for index in unfed:
            arrays.insert(index, None)
        outbox.gathers = has_more or driver.batches
        driver.call(*arrays)
        outbox.end_call(has_more)
        if driver.ended and dispatch.outputs:  # It would not have got the rest of a batch.
            ends = ends[: bisect_left(ends, dispatch.answered - driver.vectors) + 1]
        driver.frames += len(ends)
        driver.vectors += ends[-1]
        del frames, arrays  # or their memory could not be used again while it waits
    if not driver.ended:
        driver.left_over = intake.left_over
        if doubt := intake.doubt():
            driver.warn(doubt)


def _calls_at_once(driver: Driver) -> Sequence[int]:
    """Where each call ends that the next batch stands for, unless that is only one."""
    driver.position.move_to(driver.intake.first())
    if not driver.block._joins_frames():
        return ()
    ends = driver.intake.calls(
        driver.batching.waiting_frames, driver.most_vectors, driver.position.reach
    )
    return ends if len(ends) > 1 else ()


def _follow_demand(driver: Driver) -> None:
    """Call the block until it asks only for streams that have ended."""
    while not driver.ended:
        driver.ran_dry = False
        driver.outbox.gathers = any(each.vectors for each in driver.backlogs.values())
        driver.call(*(None for _ in driver.stream_inputs))
        took = driver.demanded > driver.vectors
        driver.outbox.end_call(took)
        driver.frames, driver.vectors = driver.frames + took, driver.demanded
        if not took and (driver.ran_dry or driver.interrupted.is_set()):
            return


def _generate_frames(driver: Driver) -> None:
    """Call a source of streams. Its frames gather into batches of the size that its pacer says."""
    pacer, outbox, name = driver.pacer, driver.outbox, driver.block.name
    batch_start = 0
    while not (driver.ended or driver.stop_requested):
        driver.pause(CHANGE)
        epoch = driver.timeline.begin_frame(driver.frames, name)
        driver.resume()
        driver.position.move_to(Frame(NOTHING, epoch, 0, driver.vectors))
        began, driver.claimed = perf_counter(), 1
        driver.call(*(None for _ in driver.stream_inputs))
        is_quick = driver.batches or perf_counter() - began < _QUICK_SECONDS
        vectors = max(each.offset for each in driver.outputs.values())
        if has_given := vectors > driver.vectors:
            driver.frames, driver.vectors = driver.frames + driver.claimed, vectors
        is_full = driver.frames - batch_start >= pacer.size
        outbox.end_call(is_quick and has_given and not is_full)
        if is_full:
            pacer.note(driver.frames - batch_start)
            batch_start, driver.timeline.batch_frames[name] = driver.frames, pacer.size
        outbox.gathers = is_quick and has_given and pacer.size > 1


def _follow_messages(driver: Driver) -> None:
    """Call a block without streams for each message on its first per-epoch input."""
    leading, inlet = next(iter(driver.per_epoch.items()))
    while True:
        driver.inbox.listen(inlet.name, inlet)
        if driver.ended:
            return
        item = driver.mailbox.advance(leading, driver.frame.epoch)
        driver.position.move_to(Frame(NOTHING, item.epoch, max(item.step, 0)))
        driver.call()
        driver.frames += len(driver.epochs)
        if len(driver.epochs) > 1:
            driver.mailbox.seek(leading, driver.epochs[-1], 0)


def _generate_messages(driver: Driver) -> None:
    """Call a source of messages once for each epoch.

    Where only live changes begin epochs, and its messages are not per epoch, it is called again
    within the same epoch, provided that it sleeps or cannot flood a stream.
    """
    timeline, outputs, epoch = driver.timeline, driver.publishes.values(), 0
    has_epochs = timeline.frames_per_epoch or any(port.is_per_epoch for port in outputs)
    may_repeat = outputs and not has_epochs and hasattr(driver.block, "work")
    while not driver.ended:
        driver.pause(CHANGE)
        if may_repeat and epoch and (driver.is_free or driver.has_slept):
            epoch = len(timeline.changes)
        timeline.await_epoch(epoch, lambda: driver.stop_requested)
        driver.resume()
        if driver.stop_requested:
            return
        driver.has_slept = False
        driver.position.move_to(Frame(NOTHING, epoch))
        driver.call()
        driver.pacer.note(len(driver.epochs))
        driver.frames, epoch = driver.frames + len(driver.epochs), driver.epochs.stop
