"""Where tasks run: in this process, in a pool of our own, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import TypeVar

from protocol.errors import InputError, LinkError

IN_FLIGHT = 512  # tasks handed out ahead of the next result
PATIENCE = 10  # seconds to wait for a scheduler, and for its first worker
_ONE_THREAD = {f"{blas}_NUM_THREADS": "1" for blas in ("OPENBLAS", "MKL", "OMP")}

T = TypeVar("T")
U = TypeVar("U")


def in_order(work: Callable[[T], U], tasks: Iterable[T], executor: Executor | None) -> Iterator[U]:
    """`executor.map` without its habit of taking all tasks at once. None is this process."""
    if executor is None:
        yield from map(work, tasks)
        return
    waiting: deque[Future[U]] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(work, task))
            if len(waiting) >= IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor:
        raise LinkError("a worker died, perhaps for lack of memory: use fewer --workers") from None


def cores() -> int:
    """Those this process may use, within any container's limit."""
    from loky import cpu_count  # type: ignore[import-untyped]

    return int(cpu_count())


@contextmanager
def pool(workers: int) -> Iterator[Executor | None]:
    """Fresh worker processes, killed on the way out; for one worker, None.

    loky's, not the standard library's: they take a class or a lambda from a script or a notebook,
    do not run the main module again, and can be stopped in the middle of a task.
    """
    if workers == 1:
        yield None
        return
    from loky import ProcessPoolExecutor

    with ExitStack() as stack:
        with _stops_deferred():
            executor = ProcessPoolExecutor(
                workers, env=_ONE_THREAD, initializer=_die_with, initargs=(os.getpid(),)
            )
            stack.callback(executor.shutdown, kill_workers=True)
            with _deaf_to_ctrl_c():
                executor.submit(int)  # starts the workers
        yield executor


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until the end: a half-started pool cannot be shut down."""
    held: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.signal(number, lambda number, _: held.append(number))
                stack.callback(signal.signal, number, handler or signal.SIG_DFL)
        yield
    for stop in held:
        signal.raise_signal(stop)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started in here stay so. Ctrl-C reaches them all, and each would print a trace."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # now, as starting it would unblock the signal again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _die_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """The cluster behind this scheduler. Its workers need the same hushlink."""
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'hushlink[dask]'") from None
    try:
        get_address_host_port(address)  # a Client that trips over its address hangs at exit
        client = Client(address, timeout=PATIENCE, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: {error}. Start `dask scheduler`, and give the address that "
            "it prints, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address} has no workers: start `dask worker {address}`"
            ) from None
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
