"""Gives a command the flags of the config's tables, and holds the few flags that are no setting.

A setting is described once, by a `protocol.flags.Flag` on its field. None stands for "not given".
"""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:  # a command that reads no config starts without loading one
    from hushlink.config import Config
    from protocol.flags import Setting

Source = Annotated[
    str | None,
    Argument(
        metavar="[SOURCE]",
        help="A GPX, NMEA, CSV, JSON Lines or MQTT log, or - for standard input. "
        "Without it, the paper's simulated target.",
    ),
]
ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="A TOML file; flags override it.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.", rich_help_panel="Output")]
Verbose = Annotated[
    bool,
    Option(
        "--verbose", help="Add the details, and how they are counted.", rich_help_panel="Output"
    ),
]

# The heading in the help of each table's flags. Those of other tables stand under "Link".
_GROUPS = {"source": "Source", "columns": "Columns", "trigger": "Trigger", "export": "Estimates"}


@dataclass(frozen=True)
class Given:
    """The `--config` file of one command line, and its flags by their keys in the config."""

    file: Path | None
    values: dict[str, Any]
    tables: tuple[str, ...]

    def load(self, **changes: Any) -> "Config":
        """The file with the flags laid over it. `changes` take the place of flags."""
        return configured({"config": self.file} | self.values | changes, *self.tables)

    def words(self, *names: str) -> list[str]:
        """The given flags of these tables or keys, as words of another command line."""
        settings = {setting.key: setting for _, setting in _settings(names)}
        words = []
        for key, given in self.values.items():
            if key in settings:
                for value in given if isinstance(given, list) else [given]:
                    words += as_typed(settings[key].name, value)
        return words


def as_typed(flag: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    return [flag, repr(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def with_settings(
    *names: str, without: Collection[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add `--config` and the flags of these tables ("source") or keys ("sensor.link") to a command.

    The command receives them as its first argument, a `Given`. Of two flags with one key, the
    first is taken.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        options: dict[str, Any] = {}
        homes: dict[str, str] = {}
        for table, setting in _settings(names):
            if setting.key not in without:
                options.setdefault(setting.key, _option(table, setting))
                homes.setdefault(setting.key, table)
        tables = tuple(dict.fromkeys(name.partition(".")[0] for name in names))

        @functools.wraps(command)
        def run(config: Path | None, **flags: Any) -> None:
            values = {key: flags.pop(key) for key in options}
            # An option that may repeat is an empty list when it is not given.
            values = {key: value for key, value in values.items() if value not in (None, [])}
            command(Given(config, values, tables), **flags)

        keyword = inspect.Parameter.KEYWORD_ONLY
        _, *own = inspect.signature(command).parameters.values()
        parameters = [
            inspect.Parameter(key, keyword, default=None, annotation=annotation)
            for key, annotation in ({"config": ConfigFile} | options).items()
        ] + [parameter.replace(kind=keyword) for parameter in own]
        vars(run)["__signature__"] = inspect.Signature(parameters)  # which is what Typer reads
        vars(run)["table_of_flag"] = homes  # for the reference page
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def configured(flags: dict[str, Any], *tables: str) -> "Config":
    """The file `flags["config"]`, with the other flags laid over those tables that have the key."""
    from hushlink import column_flags
    from hushlink.config import TABLES, Config

    flags = {"columns": flags.get("column") or None} | flags
    overrides: dict[str, dict[str, Any]] = {}
    if "columns" in tables:
        flags, overrides["columns"] = column_flags.split(flags)
    for table in (table for table in tables if table != "columns"):
        overrides[table] = {key: flags.get(key) for key in TABLES[table].model_fields}
    return Config.load(flags.get("config"), **overrides)


def _settings(names: Iterable[str]) -> Iterator[tuple[str, "Setting"]]:
    from hushlink.config import flags_of

    for name in names:
        table, _, key = name.partition(".")
        settings = flags_of(table)
        for setting in [settings[key]] if key else settings.values():
            yield table, setting


def _option(table: str, setting: "Setting") -> Any:
    """The annotation from which Typer builds the setting's flag."""
    flag, name, kind = setting.flag, setting.name, setting.kind
    option = Option(
        f"{name}/--no-{name[2:]}" if flag.negatable else name,
        help=setting.help,
        metavar=flag.value,
        show_default=False,
        rich_help_panel=flag.group or _GROUPS.get(table, "Link"),
    )
    return Annotated[(list[kind] if setting.repeats else kind) | None, option]  # type: ignore[valid-type]


def __getattr__(name: str) -> Any:
    """A single setting's flag, for a command that reads no config: `CenterKey` is --center-key."""
    if name[0].isupper():
        from hushlink.config import TABLES

        for table, setting in _settings([*TABLES, "columns"]):
            if setting.name.title().replace("-", "") == name:
                return _option(table, setting)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
