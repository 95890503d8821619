import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from hushlink.cli import flags, monte_carlo
from hushlink.runtime.terminal import print_json
from protocol.errors import InputError


@flags.with_settings(
    *("trigger.predictor", "trigger.live_tolerance", "trigger.max_delay", "trigger.min_interval"),
    *("sensor.seed", "sensor.loss", "sensor.burst", "center.reselections"),
)
def study(
    given: flags.Given,
    alpha: Annotated[
        list[float] | None,
        Option(
            metavar="NUMBER",
            rich_help_panel="Trigger",
            help="The trigger's size: Z = alpha I. May repeat. Default: 20.",
        ),
    ] = None,
    tolerance: Annotated[
        list[float] | None,
        Option(
            metavar="NUMBER",
            rich_help_panel="Trigger",
            help="In place of --alpha: Z = tolerance² I. Repeat it to give each reading one.",
        ),
    ] = None,
    beta: Annotated[
        list[float] | None,
        Option(
            metavar="NUMBER",
            rich_help_panel="Trigger",
            help="From 2 (stochastic) to inf (deterministic). May repeat. Default: inf.",
        ),
    ] = None,
    estimator: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            rich_help_panel="Estimates",
            help="auto, sebkf, sampling or keyframe; or a baseline: kf gets every reading, "
            "intermittent ignores silence, periodic gets the sensor's estimate at a fixed pace. "
            "May repeat. Default: auto.",
        ),
    ] = None,
    max_silence: Annotated[
        int | None,
        Option(
            metavar="STEPS",
            rich_help_panel="Trigger",
            help="Silent steps before a heartbeat. Default: 0, which is no limit.",
        ),
    ] = None,
    sensors: Annotated[int, Option(help="Equal sensors on one target.")] = 1,
    runs: Annotated[int, Option(help="Trajectories to simulate.")] = 500,
    steps: Annotated[int | None, Option(help="In each run. Default: 500.")] = None,
    warm_up: Annotated[int, Option(help="First steps that MSE and ANEES leave out.")] = 0,
    particles: Annotated[
        int, Option(help="Of the sampling estimator.", rich_help_panel="Estimates")
    ] = 1000,
    smooth: Annotated[
        bool,
        Option(
            "--smooth",
            help="Also score each estimator with hindsight, as `export --smooth`.",
            rich_help_panel="Estimates",
        ),
    ] = False,
    workers: monte_carlo.Workers = None,
    scheduler: monte_carlo.Scheduler = None,
    out: Annotated[
        Path | None, Option(help="Also write the results: .csv or .json.", rich_help_panel="Output")
    ] = None,
    as_json: flags.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.", rich_help_panel="Output")] = False,
) -> None:
    """Compare triggers and estimators by Monte Carlo.

    Every combination sees the same trajectories, of the paper's model or the one in --config.

    \b
    Examples:
      hushlink study --alpha 10 --alpha 300 --estimator sebkf --estimator keyframe
      hushlink study --loss 0.2 --burst 3 --estimator keyframe --estimator periodic
      hushlink study --sensors 3 --beta 2 --alpha 10 --estimator sebkf --json
    """
    from rich.console import Console

    from hushlink.runtime.output import check_output, writing
    from hushlink.studies import report
    from hushlink.studies import study as studies

    if as_json and as_csv:
        raise InputError("--json and --csv both name what to print: give one")
    check_output(out, given.file)
    writers = {".csv": report.write_csv, ".json": report.write_json}
    if out is not None and out.suffix.lower() not in writers:
        raise InputError(f"--out {out} names no format: end it in .csv or .json")
    with monte_carlo.running(workers, scheduler) as where:
        results = studies.study(
            given.file,
            alpha=alpha,
            beta=beta,
            estimator=estimator or None,
            tolerance=tolerance or None,
            max_silence=max_silence,
            sensors=sensors,
            runs=runs,
            steps=steps,
            warm_up=warm_up,
            particles=particles,
            smooth=smooth,
            **given.values,
            **where,
        )
    if as_json:
        print_json(report.as_rows(results))
    elif as_csv:
        report.write_csv(sys.stdout, results)
    else:
        Console().print(report.report(results))
    if out is not None:
        with writing(out) as file:
            writers[out.suffix.lower()](file, results)
