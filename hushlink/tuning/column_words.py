"""Named columns as `measure` and `tune` describe them, in JSON and in words."""

from collections.abc import Mapping
from typing import Any

from protocol.columns import NamedColumns

_LABELS_SHOWN = 4


def described(columns: NamedColumns) -> dict[str, dict[str, Any]]:
    """Each column's keys, as `--json` has them."""
    return {c.name: c.model_dump(mode="json", exclude={"name"}) for c in columns}


def tolerances(columns: NamedColumns, readings: tuple[str, ...]) -> dict[str, float]:
    """Each reading's absolute tolerance: 0 for a state, and beside a relative one alone."""
    pairs = zip(readings, columns.by_component, strict=True)
    return {name: column.tolerance or 0.0 for name, column in pairs}


def promise(column: Mapping[str, Any]) -> str:
    """What holds for one of the `described` columns, in a few words."""
    if column["kind"] == "state":
        labels = column["labels"] or ()
        listed = ", ".join(map(str, labels[:_LABELS_SHOWN])) + ", ..." * (
            len(labels) > _LABELS_SHOWN
        )
        return f"exact: {listed}" if labels else "exact"
    sizes = [f"{column['tolerance']:.6g}{unit_of(column)}"] if column["tolerance"] else []
    sizes += [f"{100 * column['relative']:.6g}%"] if column["relative"] else []
    parts = ["within " + " or ".join(sizes)]
    if column["kind"] == "counter":
        parts.append("never falling")
    for key, words in (("minimum", "at least"), ("maximum", "at most")):
        if column[key] is not None:
            parts.append(f"{words} {column[key]:g}")
    if column["limits"]:
        parts.append("limit at " + " and ".join(f"{limit:g}" for limit in column["limits"]))
    return ", ".join(parts)


def unit_of(column: Mapping[str, Any]) -> str:
    """With a space before it, if there is one."""
    unit = "m" if column["kind"] == "position" else column["unit"]
    return f" {unit}" if unit else ""
