"""How `--help` lays out a command's options: in groups, each with the kind of value it takes."""

import re
from typing import Any

from typer.core import TyperCommand

FEWEST_TO_GROUP = 11

# The headings, in order. An option names its own as its `rich_help_panel`.
GROUPS = ("Source", "Columns", "Trigger", "Link", "Keys", "Estimates", "Output")
OTHERS = "Options"
_TYPES = {"float": "NUMBER", "int": "N", "path": "PATH", "str": "TEXT"}
_TYPE = re.compile(r" <(?:list\[)?(.*?)\]?(?: range)?>")
_NOTES = re.compile(r"  \[(.*)\]$")


class GroupedHelp(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.params if p.param_type_name == "argument"]
        return ["[OPTIONS]", *map(argument_name, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", *GROUPS, OTHERS)
        }
        parameters = self.get_params(ctx)
        for parameter in parameters:
            if (row := help_row(parameter, ctx)) is None:
                continue
            group = getattr(parameter, "rich_help_panel", None)
            if parameter.param_type_name == "argument":
                group = "Arguments"
            elif group not in GROUPS or len(parameters) < FEWEST_TO_GROUP:
                group = OTHERS
            sections[group].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)


def help_row(parameter: Any, ctx: Any) -> tuple[str, str] | None:
    """How an argument or a flag is typed, and what it means. None if it is hidden."""
    if (record := parameter.get_help_record(ctx)) is None:
        return None
    is_argument = parameter.param_type_name == "argument"
    return argument_name(parameter) if is_argument else _without_type(record[0]), _plain(record[1])


def argument_name(parameter: Any) -> str:
    name = str(parameter.metavar or parameter.name).strip("[]").upper()
    return name if parameter.required else f"[{name}]"


def _plain(explanation: str) -> str:
    """Without the notes in brackets that Typer adds, but for the default."""
    if (notes := _NOTES.search(explanation)) is None:
        return explanation
    default = re.search(r"default: ([^;]*)", notes[1])
    return explanation[: notes.start()] + (f" Default: {default[1]}" if default else "")


def _without_type(usage: str) -> str:
    """`--period <float>` as `--period NUMBER`. Choices stay as they are."""
    if (found := _TYPE.search(usage)) is None:
        return usage
    kind = found[1]
    return f"{usage[: found.start()]} {_TYPES.get(kind.lower(), kind)}"
