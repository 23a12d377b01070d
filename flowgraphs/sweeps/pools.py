"""Where batches run: on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
)
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from ... import system
from ...mimo.channels.registry import Model, register_channel
from ...mimo.schemes.registry import Scheme, register_scheme
from ...runtime.cluster.blas import single_threaded

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Pool:
    """An executor, and how many batches it can run at once just now."""

    executor: Executor
    slots: Callable[[], int]
    own: Any = ()
    """The user's own schemes and channel models, where the workers have to be told of them."""
    shares_process: bool = False

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        if self.shares_process:
            return self.executor.submit(plain_errors()(task))
        return self.executor.submit(_work, task, self.own)


def _work(task: Callable[[], Any], own: Sequence[Scheme | Model]) -> Any:
    _use_one_blas_thread(os.getpid())
    for each in own:
        if isinstance(each, Scheme):
            register_scheme(**vars(each))
        else:
            register_channel(each.name, each.function)
    with plain_errors():
        return task()


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise only built-in kinds of error, which travel between processes whole."""
    try:
        yield
    except BrokenExecutor:
        raise RuntimeError("a worker process was killed; is memory short?") from None
    except CancelledError:
        raise RuntimeError("the cluster dropped a batch; has its scheduler gone?") from None
    except Exception as error:
        for kind in (ValueError, ImportError, OSError, RuntimeError):
            if isinstance(error, kind):
                raise kind(str(error)) from error
        raise RuntimeError(f"a batch failed with {type(error).__name__}: {error}") from error


def local_pool(workers: int) -> AbstractContextManager[Pool]:
    """Workers on this machine, which know what this process has registered."""
    return _forked(workers) if system.can_fork() else _threaded(workers)


@contextmanager
def _threaded(workers: int) -> Iterator[Pool]:
    """Threads stand in, since a new interpreter would know nothing of the user's script."""
    with _Daemons(workers) as executor, single_threaded():
        yield Pool(executor, lambda: workers, shares_process=True)


class _Daemons(Executor):
    """Threads that end with the program, so that Ctrl-C need not wait for a long batch.

    The program's exit would wait for those of a ``ThreadPoolExecutor``.
    """

    def __init__(self, workers: int) -> None:
        self._slots, self._is_open = threading.Semaphore(workers), True

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            with self._slots:
                try:
                    if self._is_open:
                        future.set_result(task(*arguments, **options))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=work, name="hybd sweep", daemon=True).start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._is_open = False


@contextmanager
def _forked(workers: int) -> Iterator[Pool]:
    """Worker processes that end with this block, or with this process however it dies.

    They are forked, so they start at once, know the schemes and blocks that this process has
    registered, and need no ``if __name__ == "__main__"`` in the user's script.
    """
    lifeline = os.pipe()
    context = multiprocessing.get_context("fork")
    executor = ProcessPoolExecutor(workers, context, _start_worker, lifeline)
    try:
        with warnings.catch_warnings():
            # Python 3.12 warns of forking beside any thread, even BLAS's, which expect it.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            executor.submit(int).result()
        yield Pool(executor, lambda: workers)
    finally:
        for end in lifeline:
            os.close(end)
        executor.shutdown()


def _start_worker(lifeline: int, parents_end: int) -> None:
    def exit_with_parent() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    os.close(parents_end)
    # Ctrl-C reaches the whole process group, and the parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


@cache
def _use_one_blas_thread(_process: int) -> None:
    """Keep workers off each other's cores, and sums in one order whatever the machine's size."""
    from threadpoolctl import threadpool_limits

    # The variables reach a BLAS that is loaded later, such as SciPy's own.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    threadpool_limits(1)


@contextmanager
def cluster_pool(address: str, own: Sequence[Scheme | Model]) -> Iterator[Pool]:
    """The workers of a Dask scheduler, which itself reruns the batches of a worker that dies."""
    try:
        from dask import config
        from dask.utils import parse_timedelta
        from distributed import Client
    except ImportError:
        raise ImportError(
            "a cluster needs the cluster extra: pip install 'hybd[cluster]'"
        ) from None
    with ExitStack() as stack:
        # What goes wrong is raised from here, so the client's own tracebacks would only bury it.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        configured = parse_timedelta(config.get("distributed.comm.timeouts.connect"))
        timeout = min(configured, _CONNECT_SECONDS)
        try:
            client = stack.enter_context(Client(address, timeout=timeout, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ValueError(
                f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
            ) from None
        _check_workers(client)

        def slots() -> int:
            try:
                threads: int = sum(client.nthreads().values())
            except Exception as error:  # a closed client raises plain Exception
                raise RuntimeError(f"lost the Dask scheduler at {address}: {error}") from None
            if not threads:
                warnings.warn(f"waiting for a worker: `dask worker {address}`", stacklevel=1)
            return max(threads, 1)

        yield Pool(client.get_executor(pure=False), slots, _ByValue(own))


class _ByValue:
    """Functions that reach a worker with their code, if it is in a script and not in a package."""

    def __init__(self, own: Sequence[Scheme | Model]) -> None:
        import cloudpickle  # type: ignore[import-untyped]

        modules = (sys.modules.get(each.function.__module__) for each in own)
        scripts = {module for module in modules if module and not module.__package__}
        for script in scripts:
            cloudpickle.register_pickle_by_value(script)
        try:
            self._rebuild = cloudpickle.loads, (cloudpickle.dumps(list(own)),)
        finally:
            for script in scripts:
                cloudpickle.unregister_pickle_by_value(script)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuild


def _check_workers(client: Any) -> None:
    # Nested, so that Dask sends its code to a worker that could not import it.
    def installed() -> str:
        from importlib.metadata import PackageNotFoundError, version

        try:
            return f"hybd {version('hybd')}"
        except PackageNotFoundError:
            return "no hybd"

    for worker, theirs in client.run(installed, on_error="ignore").items():
        if theirs != installed():
            raise ValueError(f"Dask worker {worker} has {theirs}, and needs {installed()}")
