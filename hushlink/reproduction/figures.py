"""The figures. Ours are lines, and the published points are rings under them."""

import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from hushlink.budget import z_star
from hushlink.reproduction.experiments import CREDIT, Numbers, Point, published
from protocol.errors import InputError
from protocol.model import PAPER_PERIOD, constant_velocity
from protocol.trigger import phi_beta

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BETAS = {2: "#0072b2", 3: "#56b4e9", 5: "#009e73", 10: "#e69f00", 1000: "#d55e00"}
ESTIMATORS = {
    "kf": ("every reading (kf)", "#777777", ":"),
    "sebkf": ("SEBKF", "#0072b2", "-"),
    "sampling": ("sampling", "#d55e00", "-"),
    "keyframe": ("keyframe", "#009e73", "-"),
    "periodic": ("periodic", "#000000", "--"),
    "intermittent": ("intermittent", "#cc79a7", "-."),
}
LABELS = {"alpha": "α, where Z = α I", "event_rate": "event rate", "silent_zz": "E{z′z | silent}"}
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "svg.hashsalt": "hushlink",
}


def system(_: Numbers) -> Figure:
    figure = Figure((9, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(0, 10), ylim=(0, 3), title="The system")
    axes.axis("off")
    boxes = {
        "sensor": (0.8, 2),
        "local estimator\n(SODP only)": (2.6, 0.7),
        "trigger φ(z)": (4.4, 2),
    }
    for text, (x, y) in (boxes | {"remote estimator": (7.7, 2)}).items():
        axes.text(x, y, text, ha="center", va="center", bbox={"fc": "white", "pad": 8})
    for text, start, end, style in (
        ("reading y", (1.25, 2), (3.75, 2), "-"),
        ("", (1.6, 2), (2.3, 1.15), "-"),
        ("reference c", (3.35, 0.7), (4.4, 1.7), "-"),
        ("event or silence", (5.05, 2), (6.85, 2), "--"),
        ("estimate", (8.55, 2), (9.8, 2), "-"),
    ):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "linestyle": style})
        x, y = np.add(start, end) / 2
        level = start[1] == end[1]
        axes.text(x, y + (0.12 if level else -0.2), text, ha="center" if level else "left")
    return figure


def trigger_shape(_: Numbers) -> Figure:
    figure = Figure((6.4, 3.8), layout="constrained")
    axes, z = figure.subplots(), np.linspace(-3, 3, 2401)
    for beta, colour in BETAS.items():
        axes.plot(z, phi_beta(z * z, beta), color=colour, label=f"β = {beta}")
    axes.plot(z, phi_beta(z * z, math.inf), "k:", label="β = ∞")
    axes.set(xlabel="z / √Z", ylabel="chance of silence φ", title="The trigger's shape")
    axes.legend()
    return figure


def trigger_performance(numbers: Numbers) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    _by_beta(left, numbers, "alpha", "event_rate")
    _by_beta(right, numbers, "event_rate", "silent_zz")
    left.set(xscale="log", title="Event rate")
    right.set(xscale="log", yscale="log", title="Error of the withheld readings")
    _plain_ticks(left, right)
    _legend(figure, left, _method(numbers, "none"))
    return figure


def silent_error(numbers: Numbers) -> Figure:
    figure = Figure((7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    _by_beta(axes, numbers, "alpha", "silent_zz")
    star = z_star(constant_velocity(), beta=1000, period=PAPER_PERIOD)
    note = f"Z* = {star.alpha:.1f} I at β = 1000, rate {star.rate:.2f}"
    arrow = {"arrowstyle": "->"}
    axes.annotate(note, (star.alpha, star.silent_zz), (6, 0.2), arrowprops=arrow)
    axes.set(xscale="log", yscale="log", title="The paper's rule: Z* is where the curves cross")
    _plain_ticks(axes)
    _legend(figure, axes, _method(numbers, "none"))
    return figure


def estimators(numbers: Numbers) -> Figure:
    figure = Figure((10, 9.5), layout="constrained")
    ours, theirs = numbers.points("estimators"), published("estimators")
    rows = figure.subplots(3, 2, sharex=True)
    for beta, (left, right) in zip(_betas(theirs), rows, strict=True):
        for axes, key, label in (
            (left, "relative_mse", "MSE relative to the SEBKF's"),
            (right, "anees", "ANEES"),
        ):
            for name in ("kf", "sebkf", "sampling"):
                column = f"{name}_{key}"
                if column in theirs[0]:
                    _rings(axes, *_curve(theirs, beta, "event_rate", column), ESTIMATORS[name][1])
                _line(axes, ours, beta, name, key)
            axes.set(xscale="log", ylabel=label, title=f"β = {beta:g}")
        low, high = right.get_ylim()
        right.set_ylim(min(low, 0.85), max(high, 1.15))  # or noise would fill the panel
    for axes in rows[-1]:
        axes.set_xlabel(LABELS["event_rate"])
    _plain_ticks(*rows.flat)
    _legend(figure, rows[0, 0], _method(numbers, "sebkf"))
    return figure


def error_against_rate(numbers: Numbers) -> Figure:
    figure = Figure((11, 7.2), layout="constrained")
    ours = numbers.points("estimators")
    columns = figure.subplots(2, 3, sharex=True, sharey="row").T
    for beta, (upper, lower) in zip(_betas(ours), columns, strict=True):
        for name in ESTIMATORS:
            _line(upper, ours, beta, name, "mse")
            if name != "kf":
                _line(lower, ours, beta, name, "relative_mse")
        upper.set(xscale="log", yscale="log", title=f"β = {beta:g}")
        lower.set(xlabel=LABELS["event_rate"], ylim=(0.55, 2.9))
        lower.axhspan(0.55, 1, color="#009e73", alpha=0.08, linewidth=0)
        lower.text(0.5, 0.03, "here the SEBKF is beaten", ha="center", transform=lower.transAxes)
    columns[0, 0].set_ylabel("MSE")
    columns[0, 1].set_ylabel("MSE relative to the SEBKF's")
    _plain_ticks(*columns.flat)
    figure.suptitle(f"Error against event rate ({_method(numbers, 'sebkf')})")
    figure.legend(handles=columns[0, 0].lines, loc="outside lower center", ncols=6)
    return figure


FIGURES: dict[str, Callable[[Numbers], Figure]] = {
    "fig1_system": system,
    "fig2_trigger_shape": trigger_shape,
    "fig3_trigger_performance": trigger_performance,
    "fig4_silent_error": silent_error,
    "fig5_estimators": estimators,
    "error_against_rate": error_against_rate,
}


def draw_all(numbers: Numbers, folder: Path) -> list[str]:
    """Write each figure as PNG and SVG, and return their names."""
    with rc_context(STYLE):
        for name, draw in FIGURES.items():
            figure = draw(numbers)
            for kind in ("png", "svg"):
                picture, path = io.BytesIO(), folder / f"{name}.{kind}"
                figure.savefig(picture, format=kind, dpi=110, metadata={"Date": None})
                figure.set_layout_engine("none")  # laying it out again would double the time
                try:
                    path.write_bytes(picture.getvalue())
                except OSError as error:
                    raise InputError(f"cannot write {path}: {error.strerror}") from None
    return list(FIGURES)


def _betas(points: Sequence[Point]) -> list[float]:
    return sorted({point["beta"] for point in points})


def _curve(points: Sequence[Point], beta: float, x: str, y: str) -> tuple[list[float], list[float]]:
    chosen = [p for p in points if p["beta"] == beta and not math.isnan(p[y])]
    return [p[x] for p in chosen], [p[y] for p in chosen]


def _rings(axes: Axes, x: list[float], y: list[float], colour: str) -> None:
    axes.plot(x, y, "o", color=colour, markerfacecolor="none", markersize=5, alpha=0.8)


def _line(axes: Axes, points: Sequence[Point], beta: float, name: str, key: str) -> None:
    label, colour, style = ESTIMATORS[name]
    x, y = _curve(points, beta, "event_rate", f"{name}_{key}")
    # Joining the few points of a quick run would draw a curve that nobody measured.
    axes.plot(x, y, style if len(x) > 8 else "x", color=colour, label=label)


def _by_beta(axes: Axes, numbers: Numbers, x: str, y: str) -> None:
    ours, theirs = numbers.points("trigger"), published("trigger")
    for beta, colour in BETAS.items():
        _rings(axes, *_curve(theirs, beta, x, y), colour)
        axes.plot(*_curve(ours, beta, x, y), color=colour, label=f"β = {beta}")
    axes.set(xlabel=LABELS[x], ylabel=LABELS[y])


def _plain_ticks(*all_axes: Axes) -> None:
    for axis in (axis for axes in all_axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())


def _method(numbers: Numbers, estimator: str) -> str:
    first = next(r for r in numbers.results if r.estimator == estimator)
    text = f"{first.runs} runs of {first.steps} steps"
    if first.warm_up:
        text += f", the last {first.steps - first.warm_up} scored"
    sampled = {r.runs for r in numbers.results if r.estimator == "sampling"} - {first.runs}
    return f"{text}; sampling {min(sampled)} runs" if sampled and estimator != "none" else text


def _legend(figure: Figure, axes: Axes, method: str) -> None:
    ring = Line2D([], [], color="k", marker="o", markerfacecolor="none", linestyle="")
    ring.set_label("published")
    handles = [*axes.get_legend_handles_labels()[0], ring]
    title = f"Lines: hushlink, {method}. Rings: {CREDIT}."
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), title=title)
