"""The list of commands."""

from typing import Annotated

import typer

from hushlink.cli import (
    backup,
    center,
    dashboard,
    demo,
    export,
    forward,
    keygen,
    measure,
    reproduce,
    sensor,
    study,
    tune,
    watch,
)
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


app.command()(demo.demo)
app.command()(measure.measure)
app.command()(tune.tune)
app.command()(sensor.sensor)
app.command()(center.center)
app.command()(dashboard.dashboard)
app.command()(watch.watch)
app.command()(forward.forward)
app.command()(study.study)
app.command()(reproduce.reproduce)
app.command()(export.export)
app.command()(backup.backup)
app.command()(keygen.keygen)
