"""The thread that takes one process through a run, in step with its peers.

All nodes do the same: greet each other and compare flowgraphs, start their blocks, let frames
flow once every block is ready, share counters, and end when all are done or one has failed.
"""

import contextlib
import itertools
import queue
import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import zmq

from . import blas
from .block import Block
from .edges import Receiver
from .errors import GraphError, RunError
from .host import FINISHED, Host
from .mesh import Mesh
from .plan import Plan
from .progress import Progress
from .report import Report
from .security import Security, Sockets
from .timeline import Change

_TICK_SECONDS = 0.1


@dataclass
class Site:
    """Where this process stands among the others, which is all that placements differ in.

    ``met`` is called once every peer has come with the same flowgraph, before any block starts.
    """

    node: str = "main"
    addresses: Mapping[str, str] = field(default_factory=dict)
    security: Security | None = None
    fingerprint: Mapping[str, str] = field(default_factory=dict)
    shares_results: bool = True
    met: Callable[[], None] = lambda: None

    def listen(self, sockets: Sockets, receiver: Receiver, number: int) -> str:
        """Bind the end of an edge from another process, and return its address."""
        return sockets.bind(receiver.socket, f"{self.addresses[self.node]}-{number}")

    def title(self, peer: str) -> str:
        return f"node {peer!r}"

    def obituary(self, peer: str) -> str | None:
        """How a peer has ended, where the operating system can tell."""
        return None

    def connected(self) -> None:
        """Called when every edge has been proven."""

    def leave(self, failed: bool) -> None:
        """Called last."""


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
        self._stopping = self._launched = False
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
            self._mesh = Mesh(self._sockets, site.node, site.addresses, plan.timeout)
            self._host = Host(blocks, plan, site.node, self._sockets, self._wake)
            self._own_addresses = self._host.bind(partial(site.listen, self._sockets))
            undo.pop_all()
        self._bell, self._rope = socket.socketpair()
        self._rope.setblocking(False)
        self._poller = zmq.Poller()
        for each in (*self._mesh.readable, self._bell.fileno()):
            self._poller.register(each, zmq.POLLIN)
        self.thread = threading.Thread(target=self._main, name="hybd supervisor", daemon=True)
        self.thread.start()

    @property
    def seconds(self) -> float:
        """From when frames began to flow until now, or until the last one."""
        return 0.0 if self._began is None else (self._last_frame or time.monotonic()) - self._began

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
        failed = not isinstance(outcome, Report)
        try:
            self._mesh.linger()
            if self._host.join(0.2 * self._plan.timeout if failed else None):
                self._sockets.close()
            else:  # a block is still at work, and its sockets are its own until it returns
                threading.Thread(target=self._close_later, daemon=True).start()
            self.site.leave(failed)
        finally:
            self._bell.close()
            self._rope.close()
            self.outcome = outcome
            self.ended.set()
            self.running.set()

    def _close_later(self) -> None:
        self._host.join(None)
        self._sockets.close()

    def _supervise(self) -> Report:
        mesh, node = self._mesh, self.site.node
        mesh.send("hello", [self.site.fingerprint, self._own_addresses])
        deadline = time.monotonic() + self._plan.connect_timeout
        while absent := [peer for peer in mesh.peers if peer not in self._heard]:
            if time.monotonic() > deadline:
                raise RunError("; ".join(map(self._never_came, absent)))
            self._listen()
        self.site.met()
        self._host.launch(self._edge_addresses)
        self._launched = True
        while True:
            self._step()
            if node in self._results and len(self._results) > len(mesh.peers):
                break
            self._listen()
        self._last_frame = self._last_frame or time.monotonic()
        # A peer's farewell shows that it has our results, however large they were.
        mesh.send("farewell")
        while set(mesh.peers) - self._left - set(mesh.lost()):
            self._listen()
        results = {name: r for share in self._results.values() for name, r in share.items()}
        return Report(results, self.progress.status(self.seconds), self.seconds, self._stopping)

    def _step(self) -> None:
        now, host, progress = time.monotonic(), self._host, self.progress
        counters = host.counters()
        progress.counters.update(counters)
        self._mesh.send("counters", counters)
        if self._began is None:
            if not progress.ready():
                return
            self.site.connected()
            self._began = time.monotonic()
            host.go()
            self.running.set()
        for source in progress.spare_sources(self._stopping):
            host.stop(source)
        if self._last_frame is None and progress.streams_ended():
            self._last_frame = now
        fresh = all(now - when < 5 * _TICK_SECONDS for when in self._heard.values())
        if reason := progress.stuck(now, fresh):
            raise RunError(reason)
        if self.site.node not in self._results and all(
            each["state"] == FINISHED for each in counters.values()
        ):
            self._results[self.site.node] = host.results
            try:
                self._mesh.send("done", host.results if self.site.shares_results else {})
            except TypeError as error:
                raise RunError(f"a block's result cannot leave its process: {error}") from None

    def _listen(self) -> None:
        """Handle what comes, until a tick has passed or there is news."""
        deadline = time.monotonic() + _TICK_SECONDS
        news = False
        while not news and (left := deadline - time.monotonic()) > 0:
            if self._bell.fileno() in dict(self._poller.poll(int(left * 1000) + 1)):
                news = bool(self._bell.recv(4096))
            if self._host.failure:
                raise self._host.failure
            while self._launched and not self._jobs.empty():
                self._jobs.get()()
            for message in self._mesh.receive():
                news |= self._hear(*message)
            self._check_peers()

    def _hear(self, peer: str, kind: str, body: Any) -> bool:
        """Act on a peer's message, and tell whether it calls for a step at once."""
        if kind == "failed":
            raise RunError(body if "node" in body else f"{body} (on {self.site.title(peer)})")
        self._heard[peer] = time.monotonic()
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
            self._mesh.send("answer", [body[0], self._answer(*body[1:])], to=peer)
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
            if peer in lost or (peer not in self._heard and self.site.obituary(peer)):
                fate = self.site.obituary(peer) or "is gone, frozen or cut off"
                blocks = ", ".join(self._plan.blocks_on(peer))
                raise RunError(f"{self.site.title(peer)} {fate}; it ran {blocks}")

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
        self._collect(number, self._answer(question, argument))

    def _collect(self, number: int, answer: Any) -> None:
        future, answers = self._questions[number]
        answers.append(answer)
        if len(answers) > len(self._mesh.peers):
            del self._questions[number]
            future.set_result(answers)

    def _answer(self, question: str, argument: Any) -> Any:
        if question == "hold":
            return self._host.timeline.hold()
        if question == "peek":
            return self._host.peek(argument)
        if question == "release":
            self._host.timeline.release(argument and Change(*argument))
        elif question == "stop":
            self._stopping = self._stopping or self._last_frame is None
            self._host.hurry()
        else:
            raise GraphError(f"a peer asked the unknown question {question!r}")
        return None

    def _post(self, job: Callable[[], None]) -> None:
        self._jobs.put(job)
        self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(OSError):  # already ringing, or the run is over
            self._rope.send(b"!")
