"""Writes docs/reference.md from the definitions of the commands and the settings.

Run it after you change a flag, a config key or a command's help: python scripts/reference.py
"""

import inspect
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
import typer
from pydantic import BaseModel

from hushlink.cli.app import app
from hushlink.cli.help_page import argument_name, help_row
from hushlink.column_settings import ColumnSettings
from hushlink.config import TABLES, Config, OwnSettings, flags_of
from protocol.flags import Setting, settings_of
from protocol.model import Model
from protocol.nonlinear import StationModel
from protocol.nonlinear.built_in import USUAL_TURN_NOISE

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"

OPENING = """\
<!-- Do not edit this page. `python scripts/reference.py` writes it from the code. -->

# Reference

This page lists every command, flag and config key. A setting can be given as a flag, or as a key in
a TOML file. These two commands do the same:

```sh
hushlink sensor log.csv --tolerance 0.2 --name greenhouse
hushlink sensor log.csv --config greenhouse.toml
```

```toml
# greenhouse.toml
[trigger]
tolerance = 0.2

[sensor]
name = "greenhouse"
```

A flag overrides the file. Each command reads the tables that it needs, so one file can serve them
all. A path in a file is relative to that file, and an unknown key is an error. `tune --out`
writes a file for you. A file may begin with `version = 1`, which is the only version so far.

`hushlink COMMAND --help` lists a command's flags, and `hushlink --version` prints the version. The
exit status is 0 on success, 1 if something could not be delivered or stored, and 2 for a mistake in
the input.
"""

# What each table of the config is for, in the order of the page.
PURPOSES = {
    "source": "How a log or a stream is read. Whatever you leave out is detected from the content.",
    "columns": "One table for each [named column](columns.md), such as `[columns.temp]`.",
    "trigger": "When the sensor sends. Give at most one of `tolerance`, `alpha` and `Z`.",
    "sensor": "The sensor's name, and its link to the center.",
    "center": "Where the center listens, how it estimates, and what it stores.",
    "export": "Which estimates `hushlink export` writes.",
    "watch": "What `hushlink watch` prints.",
    "forward": "What `hushlink forward` passes on, and where to.",
    "model": "The model that both ends predict with. `hushlink tune` fits it to a log. In a linear "
    "model, the state moves as x′ = A x + w, and is read as y = H x + v. "
    "A matrix is a list of rows.",
    "sensors": "For a source that holds many sensors: what differs for the sensor with this id.",
}
NONLINEAR = (
    "A [built-in nonlinear model](nonlinear.md) has these keys in place of `A`, `Q`, `H`, `R` and "
    "`angles`."
)
COLUMN_FLAGS = (
    "These flags fill in the tables. Where `COLUMN=` is optional, a value without it is for every "
    "column."
)

_EACH_LINE = "Give one for all polylines, or one for each. `tune` writes it."
# A key that has a flag is described by that flag's help. The others are described here.
MEANINGS = {
    "source.stands_for": "The seconds for which a reading stays valid, in each column that does "
    "not give its own. The flag is `--stands-for`.",
    "columns.kind": "What the column holds. `--state` and `--counter` set it.",
    "columns.tolerance": "How far the estimate may be from the reading, in the column's unit.",
    "columns.relative": "The tolerance as a share of the reading, below 1. If the column also has "
    "a `tolerance`, the larger of the two applies.",
    "columns.minimum": "The smallest possible value. `--range` sets it.",
    "columns.maximum": "The largest possible value. `--range` sets it.",
    "columns.limits": "Alarm levels. The estimate is on the same side of each as the reading.",
    "columns.hysteresis": "A reading this close to a limit may be shown on either side of it.",
    "columns.labels": "The values of a state. `tune` writes them. Whole-number codes need none.",
    "columns.unit": "The unit that is shown with the values.",
    "columns.stands_for": "The seconds for which a reading stays valid.",
    "columns.live_tolerance": "Hold events until this column's live estimate is this far off.",
    "columns.live_relative": "The live tolerance as a share of the reading.",
    "trigger.tolerance": "How far a reading may be from its estimate: one size for all columns, or "
    "one for each. The flag is `--tolerance`.",
    "trigger.relative": "A tolerance as a share of the reading: 0.1 is `--tolerance 10%`.",
    "trigger.Z": "The trigger's size as a matrix. At `beta = inf`, the sensor sends when a "
    "reading's difference z from its prediction has zᵀ Z⁻¹ z > 1.",
    "trigger.grid": "The step to which held events are rounded, in the readings' units: one for "
    "all, or one for each. `tune` may write it.",
    "trigger.polyline_lattice": "The step to which a [polyline's](polyline-packets.md) vertices "
    f"are rounded, in tolerances. {_EACH_LINE}",
    "trigger.polyline_smooth": "Whether a vertex is coded against the continuation of the line "
    f"before it, or against the last vertex. {_EACH_LINE}",
    "trigger.polyline_gap_order": "The order of the code for the steps between two vertices. "
    + _EACH_LINE,
    "trigger.polyline_order": f"The order of the code for a vertex's value. {_EACH_LINE}",
    "sensor.geographic": "Whether the readings are a latitude and a longitude. A center needs this "
    "for a one-way sensor whose model and columns do not show it.",
    "sensor.units": "The unit of each state of a simulated target, for the dashboard.",
    "forward.broker": "The MQTT broker, or InfluxDB's write URL. On the command line it is the "
    "argument.",
    "model.A": "How the n states move in one step, n × n.",
    "model.Q": "The covariance of the process noise w, n × n.",
    "model.H": "How the m readings follow from the states, m × n.",
    "model.R": "The covariance of the reading noise v, m × m.",
    "model.states": "The names of the states.",
    "model.readings": "The names of the readings.",
    "model.x0": "The mean of the state one step before the first reading. Without it, a sensor "
    "starts from its first reading.",
    "model.P0": "The covariance that goes with `x0`.",
    "model.angles": "The readings that are angles in degrees, and so wrap.",
    "model.motion": "How the target moves in the plane.",
    "model.q": "The density of the random acceleration along each axis.",
    "model.turn_noise": "The standard deviation of the turn rate's change in one second, in "
    f"radians a second. Default: {USUAL_TURN_NOISE}.",
    "model.sensing": "What is read: a range from each station, or a range and a bearing from one.",
    "model.stations": "The `[x, y]` of each station.",
    "model.noise": "The readings' standard deviations: one for all, or one for each.",
    "model.period": "Seconds per step. If given, it must equal the source's period.",
    "sensors.model": "A model with the keys of `[model]`.",
    "sensors.period": "In place of `source.period`.",
    "sensors.max_dropout": "In place of `trigger.max_dropout`.",
    "sensors.max_silence": "In place of `trigger.max_silence`.",
}

_HEADINGS = {"columns": "[columns.NAME]", "sensors": "[sensors.ID]"}
_SCHEMAS = TABLES | {"columns": ColumnSettings, "model": Model, "sensors": OwnSettings}
_TYPES = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    Path: "path",
    Model: "table",
    np.ndarray: "array",
}


def page() -> str:
    commands: Any = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    if missing := Config.model_fields.keys() - PURPOSES.keys() - {"version"}:
        raise SystemExit(f"{__file__}: add the table {missing.pop()} to PURPOSES")
    summaries = (
        (f"[`{name}`](#hushlink-{name})", _escaped(command.help.partition("\n\n")[0]))
        for name, command in commands.items()
    )
    parts = [
        OPENING.rstrip(),
        "## Commands",
        _table(("command", "what it does"), summaries),
        *(part for name, command in commands.items() for part in _command(name, command)),
        "## Settings",
        _wrapped(f"The tables of a config are {', '.join(map(_link, PURPOSES))}."),
        *(part for table in PURPOSES for part in _settings(table)),
    ]
    return "\n\n".join(parts) + "\n"


def _command(name: str, command: Any) -> Iterator[str]:
    """Its help and its own flags. Flags that are settings are only named, and described below."""
    context = typer.Context(command)
    arguments = [argument_name(p) for p in command.params if p.param_type_name == "argument"]
    yield f"### hushlink {name}"
    usage = [" ".join(["hushlink", name, "[OPTIONS]", *arguments])]
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        if paragraph.startswith("\b\nExample"):
            usage += ["", "# For example:", textwrap.dedent(paragraph.split("\n", 2)[2])]
        elif paragraph.startswith("\b"):
            yield "```text" + paragraph[1:] + "\n```"
        else:
            yield _wrapped(_escaped(paragraph))
    yield "\n".join(["```sh", *usage, "```"])

    own, shared = [], {table: list[str]() for table in PURPOSES}
    for parameter in sorted(command.params, key=lambda p: p.param_type_name != "argument"):
        if table := getattr(command.callback, "table_of_flag", {}).get(parameter.name):
            shared[table].append(f"`{parameter.opts[0]}`")
        elif row := help_row(parameter, context):
            own.append((f"`{row[0]}`", _escaped(row[1])))
    if own:
        yield _table(("argument or flag", "meaning"), own)
    if rows := [(_link(table), ", ".join(flags)) for table, flags in shared.items() if flags]:
        yield _table(("settings from", "flags"), rows)


def _settings(table: str) -> Iterator[str]:
    schema = _SCHEMAS[table]
    yield f"### `{_HEADINGS.get(table, f'[{table}]')}`"
    yield _wrapped(PURPOSES[table])
    yield _keys(table, schema, schema.model_fields)
    if table == "columns":
        yield COLUMN_FLAGS
        flags = flags_of(table).values()
        yield _table(("flag", "meaning"), [(_usage(s), _escaped(s.help)) for s in flags])
    elif table == "model":
        yield _wrapped(NONLINEAR)
        added = [key for key in StationModel.model_fields if key not in Model.model_fields]
        yield _keys(table, StationModel, added)


def _keys(table: str, schema: type[BaseModel], keys: Iterable[str]) -> str:
    settings, rows = settings_of(schema), []
    for key in keys:
        field, setting = schema.model_fields[key], settings.get(key)
        if setting:
            meaning = _escaped(setting.help.replace(" May repeat.", " The flag may repeat."))
        elif meaning := MEANINGS.get(f"{table}.{key}", ""):
            if field.is_required():
                meaning += " Required."
            elif field.default not in (None, ()):
                meaning += f" Default: {field.default}."
        else:
            raise SystemExit(f"{__file__}: {table}.{key} has no flag, so describe it in MEANINGS")
        kind = "time" if setting and setting.flag.value == "TIME" else _type(field.annotation)
        rows.append((f"`{key}`", _usage(setting) if setting else "", kind, meaning))
    if settings:
        return _table(("key", "flag", "type", "meaning"), rows)
    return _table(("key", "type", "meaning"), [(key, *rest) for key, _, *rest in rows])


def _usage(setting: Setting) -> str:
    if setting.flag.negatable:
        return f"`{setting.name}`, `--no-{setting.name[2:]}`"
    return f"`{setting.name} {setting.flag.value}`" if setting.flag.value else f"`{setting.name}`"


def _type(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return ", ".join(dict.fromkeys(_type(part) for part in parts if part is not NoneType))
    if origin is Annotated:
        return _type(parts[0])
    if origin is tuple:
        return f"list ({_type(parts[0])})"
    if origin is Literal:
        return ", ".join(f"`{word}`" for word in parts)
    return _TYPES[origin or annotation]


def _link(table: str) -> str:
    heading = _HEADINGS.get(table, f"[{table}]")
    return f"[`{heading}`](#{heading.strip('[]').replace('.', '').lower()})"


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (head, *rows)]
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(head) + "|", *rest])


def _escaped(help: str) -> str:
    """Plain help text as one line of Markdown. Its spans of code stay as they are."""
    spans = " ".join(help.split()).split("`")
    marks = str.maketrans({mark: "\\" + mark for mark in "*<\\"})
    return "`".join(span if i % 2 else span.translate(marks) for i, span in enumerate(spans))


def _wrapped(text: str) -> str:
    # A line that began with "- " would start a list.
    lines = textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\n- ", " -\n")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
