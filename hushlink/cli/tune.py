import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hushlink.cli import flags, next_step
from hushlink.runtime.terminal import print_json

_SETTINGS = (
    *("source", "columns", "trigger"),
    *("sensor.link", "sensor.loss", "sensor.spreading_factor", "sensor.repeat"),
    *("sensor.max_payload", "sensor.steps", "sensor.seed"),
)


def _budget(value: str, explanation: str) -> Any:
    return Option(metavar=value, help=explanation, rich_help_panel="Trigger")


@flags.with_settings(*_SETTINGS, without=["baud"])
def tune(
    given: flags.Given,
    source: flags.Source = None,
    rate: Annotated[float | None, _budget("SHARE", "The share of steps that may send.")] = None,
    bytes_per_hour: Annotated[
        float | None, _budget("BYTES", "Wire bytes that one sensor may spend in an hour.")
    ] = None,
    bytes_per_day: Annotated[float | None, _budget("BYTES", "The same for a day.")] = None,
    airtime_per_day: Annotated[
        float | None,
        _budget("SECONDS", "On LoRaWAN, the airtime of a day. Default, without --tolerance: 30."),
    ] = None,
    out: Annotated[
        Path | None, Option(help="Write or update a config for `sensor`.", rich_help_panel="Output")
    ] = None,
    verbose: flags.Verbose = False,
    as_json: flags.Json = False,
) -> None:
    """Choose the model and the trigger, for a tolerance or a budget.

    With a SOURCE it finds the model that sends the least. Without one it forecasts for the model
    of --config, or the paper's; given no target either, it applies the paper's rule Z*.

    \b
    Examples:
      hushlink tune ride.gpx --tolerance 10 --out bike.toml
      hushlink tune office.csv --column CO2 --bytes-per-day 5000
      hushlink tune office.csv --column CO2 --link lorawan --max-delay 3600
      hushlink tune --rate 0.05
    """
    # The limit is on the log: in the config it would stop the live sensor.
    settings = given.load(steps=None)

    from rich.console import Console

    from hushlink.runtime.output import check_output
    from hushlink.tuning import report, saving, summary, tuner
    from protocol.errors import InputError

    tolerance = given.values.get("tolerance") if not settings.named else None
    budgets = {
        "--rate": rate,
        "--bytes-per-hour": bytes_per_hour,
        "--bytes-per-day": bytes_per_day,
        "--airtime-per-day": airtime_per_day,
    }
    targets = {
        **budgets,
        "--alpha": given.values.get("alpha"),
        # Several tolerances may go with a budget: they give the columns' proportions.
        "--tolerance": tolerance if len(tolerance or ()) == 1 else None,
    }
    sizes = [flag for flag, value in targets.items() if value is not None]
    if len(sizes) > 1:
        raise InputError(f"{sizes[0]} and {sizes[1]} both set the trigger's size: keep one of them")
    if as_json and str(out) == "-":
        raise InputError("--json and --out - both go to standard output: give --out a file")
    check_output(out, source)
    if out is not None:
        saving.existing_text(out)
    if source is None and settings.model is None:
        logging.getLogger("hushlink").info("no SOURCE is given, so this is for the paper's model")
    hourly = bytes_per_hour if bytes_per_day is None else bytes_per_day / 24
    result = tuner.tune(
        source,
        settings,
        rate=rate,
        bytes_per_hour=hourly,
        airtime_per_day=airtime_per_day,
        steps=given.values.get("steps"),
    )
    if out is not None:
        result.save(out)
    if as_json:
        print_json(result.as_dict())
        return
    if out is None or str(out) == "-":
        words = ["--config", str(given.file)] if given.file else []
        words += given.words(*_SETTINGS)
        for flag, budget in budgets.items():
            words += [] if budget is None else flags.as_typed(flag, budget)
        suggestion = next_step.write_config(source, words)
    else:
        suggestion = next_step.try_config(source, out, result.config.sensor)
    console = Console(stderr=str(out) == "-")
    console.print(summary.summary(result), soft_wrap=True)
    print(f"\n{suggestion}", file=console.file)
    if verbose:
        console.print("", report.report(result.facts))
