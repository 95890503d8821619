"""How `--help` lays out a command's options: in groups, each with the kind of value it takes."""

import re
from typing import Any

from typer.core import TyperCommand

FEWEST_TO_GROUP = 11

# Each flag, with the name of its value where that says more than its type.
GROUPS = {
    "Source": "--column=COLUMN --angle=COLUMN --time-column=COLUMN --id-column=COLUMN "
    "--missing=VALUE --period=SECONDS --timezone=ZONE --time-unit --dates --decimal "
    "--encoding=NAME --baud --speed=FACTOR --steps --max-dropout=STEPS --wall-clock",
    "Trigger": "--tolerance --live-tolerance --max-delay=SECONDS --min-interval=SECONDS "
    "--max-silence=STEPS --alpha --beta --predictor --rate=SHARE "
    "--bytes-per-hour=BYTES --bytes-per-day=BYTES --airtime-per-day=SECONDS",
    "Link": "--connect=ADDRESS --bind=ADDRESS --listen=ADDRESS --publish=ADDRESS --name=NAME "
    "--contracts=FOLDER --lorawan-port --spreading-factor "
    "--link --loss=SHARE --burst --repeat --max-payload=BYTES --spool=FILE "
    "--backlog --give-up=SECONDS --keepalive=SECONDS --grace=SECONDS --max-sensors --truth=ADDRESS",
    "Keys": "--key=FILE --center-key=FILE --sensor-keys=FOLDER --reader-keys=FOLDER "
    "--password-file=FILE --trusted-network",
    "Estimates": "--track=NAME --estimator --reselections --particles --smooth --since --until",
    "Output": "--record=FILE --out --plot=FILE --format --json --csv",
}
OTHERS = "Options"
_FLAGS = {
    flag: (group, value)
    for group, flags in GROUPS.items()
    for flag, _, value in (entry.partition("=") for entry in flags.split())
}
_TYPES = {"float": "NUMBER", "int": "N", "path": "PATH", "str": "TEXT"}
_TYPE = re.compile(r" <(?:list\[)?(.*?)\]?(?: range)?>")
_NOTES = re.compile(r"  \[(.*)\]$")


class GroupedHelp(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.params if p.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_argument, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", *GROUPS, OTHERS)
        }
        parameters = self.get_params(ctx)
        for parameter in parameters:
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            usage, explanation = record[0], _plain(record[1])
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((_argument(parameter), explanation))
                continue
            group, value = _FLAGS.get(parameter.opts[0], (OTHERS, ""))
            group = group if len(parameters) >= FEWEST_TO_GROUP else OTHERS
            sections[group].append((_without_type(usage, value), explanation))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)


def _argument(parameter: Any) -> str:
    name = str(parameter.metavar or parameter.name).strip("[]").upper()
    return name if parameter.required else f"[{name}]"


def _plain(explanation: str) -> str:
    """Without the notes in brackets that Typer adds, but for the default."""
    if (notes := _NOTES.search(explanation)) is None:
        return explanation
    default = re.search(r"default: ([^;]*)", notes[1])
    return explanation[: notes.start()] + (f" Default: {default[1]}" if default else "")


def _without_type(usage: str, value: str) -> str:
    """`--period <float>` as `--period SECONDS`. Choices stay as they are."""
    if (found := _TYPE.search(usage)) is None:
        return usage
    kind = found[1]
    return f"{usage[: found.start()]} {kind if '|' in kind else value or _TYPES.get(kind, kind)}"
