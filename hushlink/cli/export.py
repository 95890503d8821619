from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hushlink.cli import flags
from hushlink.reader_settings import FormatName


@flags.with_settings("export", "center.estimator", "center.reselections", "center.seed")
def export(
    given: flags.Given,
    file: Annotated[Path, Argument(help="A recording, from `center --record`.")],
    out: Annotated[
        Path | None,
        Option(
            help="A file, such as tracks.csv, .jsonl, .geojson or .gpx. Default: standard output.",
            rich_help_panel="Output",
        ),
    ] = None,
    kind: Annotated[
        FormatName | None,
        Option(
            "--format",
            help="geojson has a point for each step, geojson-line a line for each track, and "
            "influx is InfluxDB's line protocol. "
            "Default: by the ending of --out, or csv.",
            rich_help_panel="Output",
        ),
    ] = None,
    track: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this track. May repeat.", rich_help_panel="Estimates"),
    ] = None,
) -> None:
    """Rebuild a recording's confirmed estimates.

    There is one row per track and step. The center may go on running meanwhile.

    \b
    Examples:
      hushlink export tracks.db --out tracks.csv
      hushlink export tracks.db --since 2024-05-01 --until 2024-05-02 --smooth --out day.gpx
    """
    settings = given.load()

    from fusion_center.estimators import choice_of
    from hushlink.export import exporting
    from hushlink.export.writers import format_of

    kind_of_file, choice = format_of(out, kind), choice_of(settings.center)
    exporting.export(
        file, out, kind_of_file, track or [], choice, settings.center.seed, settings.export
    )
