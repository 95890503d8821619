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
    estimator: flags.Estimator = None,
    reselections: flags.Reselections = None,
    seed: flags.Seed = None,
    config: flags.ConfigFile = None,
) -> None:
    """Rebuild a recording's confirmed estimates.

    There is one row per track and step. The center may go on running meanwhile.

    \b
    Example:
      hushlink export tracks.db --out tracks.csv
    """
    settings = flags.configured(locals(), "center").center

    from fusion_center.estimators import choice_of
    from hushlink.export import exporting
    from hushlink.export.writers import format_of

    kind_of_file = format_of(out, kind)
    exporting.export(file, out, kind_of_file, track or [], choice_of(settings), settings.seed)
