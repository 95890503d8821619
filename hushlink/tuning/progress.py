"""The progress bar of a tuning. It shows only on a terminal."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


class Steps:
    """One bar that starts afresh for each stage."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._bar = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        )
        self._task = self._bar.add_task("Tuning")

    def stage(self, description: str, total: float) -> None:
        self._bar.update(self._task, description=description, total=total, completed=0)

    def advance(self, amount: float = 1) -> None:
        self._bar.advance(self._task, amount)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:  # a disabled bar would print an empty line
            self._bar.stop()
