"""The list of commands."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from hushlink.cli.help_page import GroupedHelp
from hushlink.runtime.terminal import log_to_stderr

# Each is the function of that name, in the module of that name.
COMMANDS = (
    "demo",
    "measure",
    "tune",
    "sensor",
    "firmware",
    "center",
    "dashboard",
    "watch",
    "forward",
    "study",
    "reproduce",
    "export",
    "backup",
    "keygen",
)
_STYLE: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}


@cache
def _command(name: str) -> Any:
    alone = typer.Typer(**_STYLE)
    alone.command(cls=GroupedHelp)(getattr(import_module(f"hushlink.cli.{name}"), name))
    return typer.main.get_command(alone)


class _Commands(Mapping[str, Any]):
    """Builds a command when it is asked for, so that none waits for the imports of another."""

    def __getitem__(self, name: str) -> Any:
        if name not in COMMANDS:
            raise KeyError(name)
        return _command(name)

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


class _LazyGroup(TyperGroup):
    def __init__(self, **options: Any) -> None:
        options["commands"] = _Commands()
        super().__init__(**options)


app = typer.Typer(
    cls=_LazyGroup,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    **_STYLE,
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hushlink {version('hushlink')}")
        raise typer.Exit


@app.callback()
def hushlink(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Send only the sensor readings that the receiver could not have predicted.

    \b
    Example:
      hushlink measure ride.gpx --tolerance 10
    """
    from hushlink.runtime.wording import command_line

    log_to_stderr()
    context.with_resource(command_line())
