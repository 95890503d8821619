"""What `study` and `reproduce` share: where the work runs, and the bar that follows it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated, Any

from typer import Option

from protocol.errors import InputError

Workers = Annotated[
    int | None, Option(min=1, max=1024, help="Processes to run. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster behind this scheduler.")
]


@contextmanager
def running(workers: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The keywords `workers`, `executor` and `progress`."""
    from rich.console import Console
    from rich.progress import Progress

    from hushlink.studies.executors import dask_cluster

    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine, --scheduler for a cluster: give one")
    console = Console(stderr=True)
    with ExitStack() as stack:
        executor = None if scheduler is None else stack.enter_context(dask_cluster(scheduler))
        bar = Progress(console=console, transient=True, speed_estimate_period=600)
        task = bar.add_task("simulating", total=1)
        if console.is_terminal:
            stack.enter_context(bar)
        yield {
            "workers": workers,
            "executor": executor,
            "progress": lambda share: bar.update(task, completed=share),
        }
