from pathlib import Path
from typing import Annotated

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import print_json


@flags.with_settings(
    "source",
    "columns",
    "trigger",
    *("sensor.link", "sensor.loss", "sensor.burst", "sensor.repeat", "sensor.max_payload"),
    *("sensor.steps", "sensor.seed", "center.estimator", "center.reselections"),
    without=["baud"],
)
def measure(
    given: flags.Given,
    source: flags.Source = None,
    out: Annotated[
        Path | None,
        Option(help="Write the estimates: .csv, .jsonl or .geojson.", rich_help_panel="Output"),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Draw the events and the estimate, also with hindsight: .png, .svg or .pdf.",
            rich_help_panel="Output",
        ),
    ] = None,
    smooth: Annotated[
        bool, Option("--smooth", help="Write --out with hindsight.", rich_help_panel="Output")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Count what the trigger saves between real processes.

    The same readings travel twice: once triggered, and once every one of them. On a one-way
    --link, the triggered packets go over UDP through a relay that loses some by the --seed.
    Without a model in --config, one is tuned from the SOURCE, and the count to expect on new
    data is the held-out one.

    \b
    Examples:
      hushlink measure --alpha 20 --steps 20000
      hushlink measure ride.gpx --tolerance 10 --out estimates.csv --plot ride.png
      hushlink measure ride.gpx --tolerance 10 --live-tolerance 50 --link lorawan --loss 0.1
    """
    settings = given.load()

    from rich.console import Console

    from hushlink.export.writers import format_of, write_estimates
    from hushlink.harness import measurement, report
    from hushlink.harness.plot import plot_format, save_plot
    from hushlink.runtime.output import check_output

    check_output(out, source, given.file)
    kind = format_of(out)
    check_output(plot, source, given.file)
    if plot is not None:
        plot_format(plot)
    result = measurement.measure(source, settings)
    if out is not None:
        histories = result.triggered.smoothed if smooth else result.triggered.histories
        blocks = [block for history in histories for block in history.blocks()]
        layouts = [history.layout for history in histories]
        unread = any(block.dead_columns for block in blocks)
        write_estimates(out, kind, layouts, blocks, unread=unread)
    if plot is not None:
        save_plot(result, plot)
    if as_json:
        print_json(result.as_dict())
    else:
        Console().print(report.report(result))
