"""The list of commands."""

from typing import Annotated

import typer

from hushlink.cli import (
    backup,
    center,
    dashboard,
    demo,
    export,
    firmware,
    forward,
    keygen,
    measure,
    reproduce,
    sensor,
    study,
    tune,
    watch,
)
from hushlink.cli.help_page import GroupedHelp
from hushlink.runtime.terminal import log_to_stderr

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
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


app.command(cls=GroupedHelp)(demo.demo)
app.command(cls=GroupedHelp)(measure.measure)
app.command(cls=GroupedHelp)(tune.tune)
app.command(cls=GroupedHelp)(sensor.sensor)
app.command(cls=GroupedHelp)(firmware.firmware)
app.command(cls=GroupedHelp)(center.center)
app.command(cls=GroupedHelp)(dashboard.dashboard)
app.command(cls=GroupedHelp)(watch.watch)
app.command(cls=GroupedHelp)(forward.forward)
app.command(cls=GroupedHelp)(study.study)
app.command(cls=GroupedHelp)(reproduce.reproduce)
app.command(cls=GroupedHelp)(export.export)
app.command(cls=GroupedHelp)(backup.backup)
app.command(cls=GroupedHelp)(keygen.keygen)
