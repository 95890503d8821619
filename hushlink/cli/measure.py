from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hushlink.cli import flags, next_step
from hushlink.runtime.terminal import print_json

if TYPE_CHECKING:
    from hushlink.harness.measurement import Measurement

_TERMS = ("source", "columns", "trigger")  # the tables that tuning depends on
_PACKETS = ("sensor.repeat", "sensor.max_payload")
_LINK = ("sensor.link", "sensor.loss", "sensor.spreading_factor")
_RUN = ("sensor.steps", "sensor.seed")


@flags.with_settings(
    *(*_TERMS, *_LINK, "sensor.burst", *_PACKETS, *_RUN),
    *("center.estimator", "center.reselections"),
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
    verbose: flags.Verbose = False,
    as_json: flags.Json = False,
) -> None:
    """Show what a log would cost to send, what that saves, and the largest error.

    The readings go to a real center twice: once with the trigger, and once in full. On a one-way
    --link, a relay loses the share --loss of the packets. Unless --config has a model, one is
    tuned on the SOURCE, and the count to expect on new data is cross-validated.

    \b
    Examples:
      hushlink measure --alpha 20 --steps 20000
      hushlink measure ride.gpx --tolerance 10 --out estimates.csv --plot ride.png
      hushlink measure ride.gpx --tolerance 10 --live-tolerance 50 --link lorawan --loss 0.1
    """
    settings = given.load()

    from rich.console import Console

    from hushlink.export.writers import format_of, write_estimates
    from hushlink.harness import measurement, report, summary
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
        return
    console = Console()
    console.print(summary.summary(result), soft_wrap=True)
    print(f"\n{_next_step(given, source, result)}")
    if verbose:
        console.print("", report.report(result))


def _next_step(given: flags.Given, source: str | None, result: "Measurement") -> str:
    """To run the config if it is ready as it stands, and otherwise to tune one."""
    from hushlink.harness.summary import polyline_pays

    if source is None:
        return next_step.measure_a_log()
    plan, polyline = result.plans[0], ["--polyline"] if polyline_pays(result.facts) else []
    ready = result.fit is None and not given.words(*_TERMS) and not polyline
    if given.file is not None and (ready or not plan.terms.contract.model.linear):
        words = given.words(*_TERMS, *_PACKETS)
        return next_step.try_config(source, given.file, plan.settings, words)
    config = ["--config", str(given.file)] if given.file else []
    words = given.words(*_TERMS, *_LINK, *_PACKETS, *_RUN)
    return next_step.write_config(source, [*config, *words, *polyline])
