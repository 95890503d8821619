"""Where tasks run: in this process, in a pool of our own, or on a Dask cluster."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar, cast

import cloudpickle

from hushlink.runtime.children import Child, child
from protocol.errors import InputError, LinkError

IN_FLIGHT = 512  # tasks handed out ahead of the next result
PATIENCE = 10  # seconds to wait for a scheduler, and for its first worker

T = TypeVar("T")
U = TypeVar("U")


def in_order(work: Callable[[T], U], tasks: Iterable[T], executor: Executor | None) -> Iterator[U]:
    """`executor.map`, but it does not submit all tasks at once. None is this process."""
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
    """Those this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class _Pool(Executor):
    """Each thread hands its call to an idle child. cloudpickle takes a script's own classes."""

    def __init__(self, threads: Executor, children: list[Child]) -> None:
        self._threads = threads
        self._idle: SimpleQueue[Child] = SimpleQueue()
        for worker in children:
            worker.tell(sys.path)
            self._idle.put(worker)

    def submit(self, fn: Callable[..., U], /, *args: Any, **kwargs: Any) -> Future[U]:
        return self._threads.submit(self._call, partial(fn, *args, **kwargs))

    def _call(self, call: Callable[[], U]) -> U:
        worker = self._idle.get()
        try:
            worker.tell(cloudpickle.dumps(call))
            return cast(U, worker.hear())
        finally:
            self._idle.put(worker)


@contextmanager
def pool(workers: int) -> Iterator[Executor | None]:
    """Fresh worker processes, killed on the way out, also in mid-task; for one worker, None."""
    if workers == 1:
        yield None
        return
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(workers))
        children = [stack.enter_context(child("hushlink.studies.worker")) for _ in range(workers)]
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        yield _Pool(threads, children)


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
