import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import print_json


def tune(
    source: flags.Source = None,
    config: flags.ConfigFile = None,
    tolerance: flags.Tolerance = None,
    alpha: flags.Alpha = None,
    rate: Annotated[float | None, Option(help="The share of steps that may send.")] = None,
    bytes_per_hour: Annotated[
        float | None, Option(help="Wire bytes that one sensor may spend in an hour.")
    ] = None,
    bytes_per_day: Annotated[float | None, Option(help="The same for a day.")] = None,
    airtime_per_day: Annotated[
        float | None,
        Option(help="On LoRaWAN, the airtime of a day. Default, without --tolerance: 30."),
    ] = None,
    link: flags.Link = None,
    spreading_factor: Annotated[
        int | None, Option(help="On LoRaWAN, the slowest that the radio uses: 7 to 12. Default: 9.")
    ] = None,
    max_payload: flags.MaxPayload = None,
    repeat: flags.Repeat = None,
    loss: Annotated[
        float | None, Option(help="Choose --repeat for a link that loses this share of packets.")
    ] = None,
    beta: flags.Beta = None,
    predictor: flags.Predictor = None,
    max_silence: flags.MaxSilence = None,
    live_tolerance: flags.LiveTolerance = None,
    max_delay: flags.MaxDelay = None,
    min_interval: flags.MinInterval = None,
    steps: flags.Steps = None,
    seed: flags.Seed = None,
    column: flags.Column = None,
    angle: flags.Angle = None,
    missing: flags.Missing = None,
    time_column: flags.TimeColumn = None,
    id_column: flags.IdColumn = None,
    dates: flags.Dates = None,
    timezone: flags.Timezone = None,
    time_unit: flags.TimeUnit = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    period: flags.Period = None,
    out: Annotated[Path | None, Option(help="Write or update a config for `sensor`.")] = None,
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
    settings = flags.configured(locals() | {"steps": None}, "trigger", "source", "sensor")

    from rich.console import Console

    from hushlink.runtime.output import check_output
    from hushlink.tuning import report, saving, tuner
    from protocol.errors import InputError

    targets = {
        "--rate": rate,
        "--bytes-per-hour": bytes_per_hour,
        "--bytes-per-day": bytes_per_day,
        "--airtime-per-day": airtime_per_day,
        "--alpha": alpha,
        # Several tolerances may go with a budget: they give the columns' proportions.
        "--tolerance": tolerance if len(tolerance or ()) == 1 else None,
    }
    given = [flag for flag, value in targets.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both set the trigger's size: keep one of them")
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
        steps=steps,
    )
    if out is not None:
        result.save(out)
    if as_json:
        print_json(result.as_dict())
    else:
        Console(stderr=str(out) == "-").print(report.report(result.facts))
