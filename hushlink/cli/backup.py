from pathlib import Path
from typing import Annotated

from typer import Argument


def backup(
    file: Annotated[Path, Argument(help="A recording, from `center --record`.")],
    copy: Annotated[Path, Argument(help="The file to make. It must not exist yet.")],
) -> None:
    """Copy a recording safely while its center runs.

    A plain cp misses the newest part, which is in FILE-wal.

    \b
    Example:
      hushlink backup tracks.db tracks-monday.db
    """
    from fusion_center.storage.backup import back_up

    back_up(file, copy)
