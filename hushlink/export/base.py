"""The interface that every output format implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TextIO

from fusion_center.tracks.estimates import Block, Layout


class Writer(ABC):
    """Writes estimates as they come, in memory that does not grow with their number.

    `layouts` are those of the tracks to come, as far as they are known. `unread` is false if no
    step will lack a column, so that a format with a header can leave that key out.
    """

    title: ClassVar[str]  # the format's name in messages
    suffixes: ClassVar[tuple[str, ...]] = ()  # the endings of a file's name that choose it
    needs_position: ClassVar[bool] = False  # if so, it is given only geographic tracks
    has_header: ClassVar[bool] = False  # if so, `layouts` and `unread` are worth finding out first

    def __init__(self, file: TextIO, layouts: Sequence[Layout], *, unread: bool = True) -> None:
        self.file, self.layouts, self.unread = file, layouts, unread
        self.begin()

    def begin(self) -> None:  # noqa: B027
        """Write what comes before the first estimate."""

    def takes(self, block: Block) -> bool:
        return not self.needs_position or block.layout.frame is not None

    @abstractmethod
    def write(self, block: Block) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Write what comes after the last estimate."""
