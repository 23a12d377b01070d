"""The thread that takes one process through a run, in step with its peers.

All nodes do the same: greet each other and compare flowgraphs, start their blocks, let frames
flow once every block is ready, share counters, and end when all are done or one has failed.
"""

import contextlib
import itertools
import math
import queue
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

import zmq

from ... import system
from ..authoring.block import Block
from ..errors import GraphError, RunError
from ..planning.plan import Plan
from ..report import Report
from ..stream.timeline import Change
from ..transport import codec
from ..transport.security import Sockets
from . import blas, exit_grace
from .host import FINISHED, Host
from .mesh import Mesh
from .progress import Progress
from .site import Site
from .waking_time import WatchedClock

_TICK_SECONDS, _SECOND_LOOK_SECONDS = 0.1, 0.02
# A step costs more with more blocks, so after each the thread rests this many times as long.
_REST = 8
# A peer that has been silent for this long is suspended, and counters would only pile up for it.
_SILENCE_SECONDS = 2.0
_UNPACKABLE = (TypeError, ValueError, OverflowError)


class Supervisor:
    """Other threads may call ``ask`` and ``fail``, and read the public attributes."""

    def __init__(self, blocks: Mapping[str, Block], plan: Plan, site: Site) -> None:
        self.site = site
        self.progress = Progress(plan)
        self.running, self.ended = threading.Event(), threading.Event()
        self.outcome: Report | BaseException | None = None
        self._plan = plan
        self._began: float | None = None
        self._last_frame: float | None = None
        self._stopping = self._launched = self._cut_short = self._hurried = False
        self._clock = WatchedClock()
        self._step_seconds = 0.0
        self._states: list[str] = []
        self._told: set[str] = set()
        self._suspended: dict[str, float] = {}
        self._edge_addresses: dict[int, str] = {}
        self._heard: dict[str, float] = {}
        self._left: set[str] = set()
        self._results: dict[str, dict[str, Any]] = {}
        self._questions: dict[int, tuple[Future[list[Any]], list[Any]]] = {}
        self._numbers = itertools.count()
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        with contextlib.ExitStack() as undo:
            self._sockets = Sockets(site.security, site.node)
            undo.callback(self._sockets.close)
            timeout = None if site.is_one_machine else plan.timeout
            self._mesh = Mesh(self._sockets, site.node, site.addresses, timeout)
            self._host = Host(blocks, plan, site.node, self._sockets, self._wake)
            self._own_addresses = self._host.bind(partial(site.listen, self._sockets))
            self._bell, self._rope = map(undo.enter_context, system.socket_pair())
            self._rope.setblocking(False)
            self._poller = zmq.Poller()
            for each in (*self._mesh.readable, self._bell.fileno()):
                self._poller.register(each, zmq.POLLIN)
            self.thread = threading.Thread(target=self._main, name="hybd supervisor", daemon=True)
            self.thread.start()
            undo.pop_all()

    @property
    def seconds(self) -> float:
        """From when frames began to flow until now, or until the last one."""
        if self._began is None:
            return 0.0
        # On Windows, time.monotonic ticks only every 16 ms before Python 3.13.
        return (self._last_frame or time.perf_counter()) - self._began

    def ask(self, question: str, argument: Any = None) -> list[Any]:
        """Put a question to every node, this one too, and wait for all the answers."""
        answers: Future[list[Any]] = Future()
        self._post(partial(self._put_question, answers, question, argument))
        while not (answers.done() or self.ended.is_set()):
            with contextlib.suppress(TimeoutError):
                answers.result(_TICK_SECONDS)
        if not answers.done():
            raise RunError("the run has ended")
        return answers.result()

    def stop(self) -> None:
        self._post(partial(self._put_question, Future(), "stop", None))

    def fail(self, reason: str) -> None:
        self._hurried = True
        self._host.failure = self._host.failure or RunError(reason)
        self._wake()

    def _main(self) -> None:
        outcome: Report | BaseException
        try:
            with blas.single_threaded():
                outcome = self._supervise()
        except BaseException as error:
            outcome = error
            self._host.abort()
            self._mesh.send("failed", str(error))
        try:
            self._mesh.linger()
            if isinstance(outcome, Report):
                self._clean_up(10)
            else:
                self._wind_down()
        finally:
            self._bell.close()
            self._rope.close()
            self.outcome = outcome
            self.ended.set()
            self.running.set()

    def _wind_down(self) -> None:
        """Give the blocks of a failed run a while to close, and leave the rest to a thread."""
        host, site, began = self._host, self.site, time.monotonic()

        def unclosed() -> list[str]:
            return [*(f"block {name!r}" for name in host.unclosed()), *site.busy_peers()]

        while (waited := time.monotonic() - began) < self._plan.timeout:
            if (ended := host.join(0.01)) and not unclosed():
                return self._clean_up(0)
            if waited > 0.2 * self._plan.timeout and (self._hurried or not unclosed()):
                break
            time.sleep(0.01 * ended)
        # A block that is still at work has its sockets until it returns.
        patience = 0 if self._hurried else exit_grace.PATIENCE_SECONDS
        return exit_grace.finish_later(partial(self._clean_up, patience), unclosed)

    def _clean_up(self, seconds: float) -> None:
        self.site.leave(seconds)
        self._host.join(None)
        self._sockets.close()

    def _supervise(self) -> Report:
        mesh, node = self._mesh, self.site.node
        mesh.send("hello", [self.site.fingerprint, self._own_addresses])
        while absent := [peer for peer in mesh.peers if peer not in self._heard]:
            if self._clock.look() > self._plan.connect_timeout:
                raise RunError("; ".join(map(self._never_came, absent)))
            self._listen()
        self.site.met()
        self._host.launch(self._edge_addresses)
        self._launched = True
        while True:
            began = time.thread_time()
            self._step()
            self._step_seconds = time.thread_time() - began
            if node in self._results and len(self._results) > len(mesh.peers):
                break
            self._listen()
        self._last_frame = self._last_frame or time.perf_counter()
        # A peer's farewell shows that it has our results, however large they were.
        mesh.send("farewell")
        while set(mesh.peers) - self._left - set(mesh.lost()):
            self._listen()
        self._warn(whole=not self._cut_short)
        results = {name: r for share in self._results.values() for name, r in share.items()}
        return Report(results, self.progress.status(self.seconds), self.seconds, self._stopping)

    def _step(self) -> None:
        now, host, progress = time.monotonic(), self._host, self.progress
        counters = host.counters()
        progress.counters.update(counters)
        self._share(counters)
        self._warn(whole=False)
        watched = self._clock.look(now)
        fresh = all(watched - when < 5 * _TICK_SECONDS for when in self._heard.values())
        if reason := progress.stuck(now, fresh):
            raise RunError(reason)
        host.deepen(progress.depths)
        if self._began is None:
            if not progress.ready():
                return
            self.site.connected()
            self._began = time.perf_counter()
            host.go()
            self.running.set()
        for source in progress.spare_sources(self._stopping):
            self._cut_short |= progress.is_streaming(source)
            host.stop(source)
        if self._last_frame is None and progress.streams_ended():
            self._last_frame = time.perf_counter()
        if self.site.node not in self._results and all(
            each["state"] == FINISHED for each in counters.values()
        ):
            self._results[self.site.node] = host.results
            self._send_results(host.results if self.site.shares_results else {})

    def _share(self, counters: dict[str, dict[str, Any]]) -> None:
        before, self._states = self._states, [each["state"] for each in counters.values()]
        for peer, when in self._heard.items():
            if before != self._states or self._clock.seconds - when < _SILENCE_SECONDS:
                self._mesh.send("counters", counters, to=peer)

    def _warn(self, whole: bool) -> None:
        for warning in self.progress.warnings(whole) if self.site.tells_user else ():
            if warning not in self._told:
                self._told.add(warning)
                warnings.warn(warning, stacklevel=1)

    def _send_results(self, results: dict[str, Any]) -> None:
        try:
            self._mesh.send("done", results)
        except _UNPACKABLE as error:
            name = next((name for name in results if not _packs(results[name])), "a block")
            raise RunError(f"the result of {name} cannot leave its process: {error}") from None

    def _listen(self) -> None:
        """Handle what comes, until a tick has passed or there is news."""
        began = time.monotonic()
        rest = _REST * self._step_seconds
        due = began + max(rest, _SECOND_LOOK_SECONDS if self.progress.knotted else _TICK_SECONDS)
        while (left := due - time.monotonic()) > 0:
            ready = dict(self._poller.poll(math.ceil(left * 1000)))
            news = self._bell.fileno() in ready and bool(self._bell.recv(4096))
            self._clock.look()
            self._sockets.check()
            if self._host.failure:
                raise self._host.failure
            while self._launched and not self._jobs.empty():
                self._jobs.get()()
            for message in self._mesh.receive():
                news |= self._hear(*message)
            self._check_peers()
            if news:
                due = min(due, began + rest * (rest > 1e-3))

    def _hear(self, peer: str, kind: str, body: Any) -> bool:
        """Act on a peer's message, and tell whether it calls for a step at once."""
        if kind == "failed":
            raise RunError(body if "node" in body else f"{body} (on {self.site.title(peer)})")
        self._heard[peer] = self._clock.look()
        if kind == "hello":
            self._compare(peer, body[0])
            self._edge_addresses.update(body[1])
        elif kind == "counters":
            known = self.progress.counters
            news = any(known.get(n, {}).get("state") != each["state"] for n, each in body.items())
            known.update(body)
            return news
        elif kind == "done":
            self._results[peer] = body
        elif kind == "farewell":
            self._left.add(peer)
        elif kind == "question":
            number, question, argument = body
            self._answer(question, argument, lambda a: self._mesh.send("answer", [number, a], peer))
        elif kind == "answer":
            self._collect(*body)
        return True

    def _compare(self, peer: str, theirs: dict[str, str]) -> None:
        ours = self.site.fingerprint
        if differing := [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]:
            first, second = sorted([self.site.node, peer])
            raise RunError(
                f"nodes {first!r} and {second!r} run different flowgraphs: "
                f"they differ in {', '.join(differing[:4])}{' and more' * (len(differing) > 4)}"
            )

    def _check_peers(self) -> None:
        lost = self._mesh.lost()
        for peer in self._mesh.peers:
            if peer in self._results and self.site.node in self._results:
                continue
            now, since = self._clock.seconds, self._suspended.pop(peer, None)
            if now - self._heard.get(peer, 0) > 3 * _TICK_SECONDS and self.site.is_suspended(peer):
                self._suspended[peer] = now if since is None else since
            frozen = now - self._suspended.get(peer, now) > 0.5 * self._plan.timeout
            if frozen or peer in lost or (peer not in self._heard and self.site.obituary(peer)):
                fate = self.site.obituary(peer) or "is gone, frozen or cut off"
                blocks = ", ".join(self._plan.blocks_on(peer))
                stopped = ". A signal has stopped it, but not this process" * frozen
                raise RunError(f"{self.site.title(peer)} {fate}; it ran {blocks}{stopped}")

    def _never_came(self, peer: str) -> str:
        hint = " (a handshake failed: do the keys match?)"
        return (
            f"{self.site.title(peer)} did not come at {self.site.addresses[peer]} within "
            f"{self._plan.connect_timeout:g} s{hint * self._mesh.saw_bad_handshake}"
        )

    def _put_question(self, answers: Future[list[Any]], question: str, argument: Any) -> None:
        number = next(self._numbers)
        self._questions[number] = (answers, [])
        self._mesh.send("question", [number, question, argument])
        self._answer(question, argument, partial(self._collect, number), own=True)

    def _collect(self, number: int, answer: Any) -> None:
        future, answers = self._questions[number]
        answers.append(answer)
        if len(answers) > len(self._mesh.peers):
            del self._questions[number]
            future.set_result(answers)

    def _answer(
        self, question: str, argument: Any, reply: Callable[[Any], None], own: bool = False
    ) -> None:
        if question == "peek":
            # It runs the blocks' own code, which must not hold up this thread.
            def look() -> None:
                self._post(partial(reply, self._host.peek(argument, packed=not own)))

            try:
                threading.Thread(target=look, name="hybd peek", daemon=True).start()
            except RuntimeError:
                reply({})
        elif question == "hold":
            reply(self._host.timeline.hold())
        elif question == "release":
            self._host.timeline.release(argument and Change(*argument))
            reply(None)
        elif question == "stop":
            self._stopping = self._stopping or self._last_frame is None
            self._host.hurry()
            reply(None)
        else:
            raise GraphError(f"a peer asked the unknown question {question!r}")

    def _post(self, job: Callable[[], None]) -> None:
        self._jobs.put(job)
        self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(OSError):  # already ringing, or the run is over
            self._rope.send(b"!")


def _packs(value: Any) -> bool:
    try:
        codec.pack(value)
    except _UNPACKABLE:
        return False
    return True
