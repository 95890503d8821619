"""Marks a field of a settings table as a flag of the command line.

    period: Annotated[float | None, Flag("Seconds per step.", "SECONDS")] = None

That one line gives the config key, the keyword in Python, and `--period SECONDS` with its help.
The flag's name, type, choices, default and errors all follow from the field.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, Field


@dataclass(frozen=True)
class Flag:
    help: str
    value: str | None = None  # what the help calls its value, where the type says too little
    _: KW_ONLY
    default: object = None  # what the help gives as the default, where the field's own is None
    group: str | None = None  # the heading in the help, if not that of its table
    name: str | None = None  # if it is not the key with dashes
    words: tuple[str, ...] = ()  # values with a meaning of their own, beside any other text
    text: bool = False  # whether the field's validator reads the value as it was typed
    negatable: bool = False  # whether a switch also has a --no- form, to override a config


# Fields that several tables have.
Seed = Annotated[
    int, Field(strict=True, ge=0), Flag("The seed of all random numbers.", group="Options")
]
OwnKey = Annotated[
    Path | None, Flag("Our own .key file, from `hushlink keygen`.", "FILE", group="Keys")
]
CenterKey = Annotated[Path | None, Flag("The center's .pub file.", "FILE", group="Keys")]
PasswordFile = Annotated[
    Path | None,
    Flag(
        "Holds the broker's password.",
        "FILE",
        default="the variable HUSHLINK_MQTT_PASSWORD",
        group="Keys",
    ),
]


class Setting(NamedTuple):
    """A field that is marked with a `Flag`."""

    key: str
    flag: Flag
    kind: Any  # of one value: a class such as float, or a Literal
    repeats: bool
    default: object

    @property
    def name(self) -> str:
        return "--" + (self.flag.name or self.key.replace("_", "-"))

    @property
    def words(self) -> tuple[str, ...]:
        return self.flag.words + get_args(self.kind)

    @property
    def help(self) -> str:
        default = self.default if self.flag.default is None else self.flag.default
        text = self.flag.help + (" May repeat." if self.repeats else "")
        if default is None or isinstance(default, bool | tuple | dict):
            return text
        return f"{text} Default: {f'{default:g}' if isinstance(default, float) else default}."


def settings_of(table: type[BaseModel]) -> dict[str, Setting]:
    """The table's fields that have a flag, by key."""
    found = {}
    for key, field in table.model_fields.items():
        for flag in (mark for mark in field.metadata if isinstance(mark, Flag)):
            kinds = list(_kinds(field.annotation))
            kind = str if flag.text else kinds[-1]
            found[key] = Setting(key, flag, kind, tuple in kinds, field.default)
    return found


def flag_of(table: type[BaseModel], key: str) -> str:
    """How a message names this key. In Python, `hushlink.runtime.wording` makes it a keyword."""
    setting = settings_of(table).get(key)
    return setting.name if setting else "--" + key.replace("_", "-")


def _kinds(annotation: Any) -> Iterator[Any]:
    """`tuple[Annotated[float, ...], ...] | None` yields `tuple`, then `float`."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        for part in parts:
            yield from _kinds(part)
    elif origin is Annotated:
        yield from _kinds(parts[0])
    elif origin is tuple:
        yield tuple
        yield from _kinds(parts[0])
    elif annotation is not NoneType:
        assert origin in (None, Literal), f"a flag cannot take a {annotation}"
        yield annotation
