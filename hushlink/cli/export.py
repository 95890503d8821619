from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from hushlink.cli import flags


def export(
    file: Annotated[Path, Argument(help="A recording, from `center --record`.")],
    out: Annotated[
        Path | None,
        Option(help="A .csv, .jsonl, .geojson or .gpx file. Default: standard output."),
    ] = None,
    kind: Annotated[
        Literal["csv", "jsonl", "geojson", "geojson-line", "gpx"] | None,
        Option(
            "--format",
            help="geojson has a point for each step, and geojson-line a line for each track. "
            "Default: by the ending of --out, or csv.",
        ),
    ] = None,
    track: Annotated[list[str] | None, Option(help="Only this track. May repeat.")] = None,
    since: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Only steps from this time on: ISO 8601, in UTC unless it has a zone, or seconds.",
        ),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Only steps up to and including this time.")
    ] = None,
    smooth: Annotated[
        bool | None,
        Option(
            "--smooth/--no-smooth",
            help="Estimate each step from the events on both sides. The error is about halved, "
            "but a single one can reach twice the tolerance.",
        ),
    ] = None,
    estimator: flags.Estimator = None,
    reselections: flags.Reselections = None,
    seed: flags.Seed = None,
    config: flags.ConfigFile = None,
) -> None:
    """Rebuild a recording's confirmed estimates.

    There is one row per track and step. The center may go on running meanwhile.

    \b
    Examples:
      hushlink export tracks.db --out tracks.csv
      hushlink export tracks.db --since 2024-05-01 --until 2024-05-02 --smooth --out day.gpx
    """
    settings = flags.configured(locals(), "center", "export")

    from fusion_center.estimators import choice_of
    from hushlink.export import exporting
    from hushlink.export.writers import format_of

    kind_of_file, choice = format_of(out, kind), choice_of(settings.center)
    exporting.export(
        file, out, kind_of_file, track or [], choice, settings.center.seed, settings.export
    )
