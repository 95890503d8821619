from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hushlink.runtime.terminal import printable


def keygen(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Who the keys are for.")],
    out: Annotated[Path, Option(help="The folder to write to.")] = Path(),
) -> None:
    """Make CURVE keys.

    NAME.key is secret and stays on its machine. NAME.pub goes to the other end.
    A sensor can speak only under the name on its key.

    \b
    Example:
      hushlink keygen center van-7 --out keys
    """
    from protocol.transport.keys import generate

    for name in names:
        secret, public = generate(name, out)
        print(printable(f"{secret} (secret), {public} (public)"))
