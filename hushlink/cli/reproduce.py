from pathlib import Path
from typing import Annotated

from typer import Option

from hushlink.cli import monte_carlo


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")] = Path("figures"),
    quick: Annotated[
        bool, Option("--quick", help="Fewer runs and particles, in under a minute.")
    ] = False,
    seed: Annotated[int, Option(min=0, help="Of all random numbers.")] = 0,
    redraw: Annotated[
        bool, Option("--redraw", help="Simulate nothing: use the results.json in the folder.")
    ] = False,
    workers: monte_carlo.Workers = None,
    scheduler: monte_carlo.Scheduler = None,
) -> None:
    """Draw the paper's figures, with ours over them.

    It writes each figure as PNG and SVG, our numbers as results.json, and each published point
    beside ours as deviations.csv. The full run takes about two hours of processor time.

    \b
    Examples:
      hushlink reproduce --quick
      hushlink reproduce --out paper
    """
    from rich.console import Console
    from rich.text import Text

    from hushlink.reproduction import deviations, experiments, figures

    if redraw:
        numbers = experiments.load(out)
    else:
        with monte_carlo.running(workers, scheduler) as where:
            scale = experiments.QUICK if quick else experiments.FULL
            numbers = experiments.run(out, scale, seed, **where)
    found = deviations.compare(numbers)
    deviations.save(found, out)
    names = figures.draw_all(numbers, out)
    console = Console()
    console.print(deviations.summary(found))
    console.print(
        Text(f"\nIn {str(out)!r}: {len(names)} figures, results.json and deviations.csv.")
    )
