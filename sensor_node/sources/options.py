"""What a user may say about a source: the `[source]` table, and the flags of the same names."""

import io
from collections.abc import Mapping
from datetime import tzinfo
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from protocol.flags import Flag
from sensor_node.sources.zones import zone_named

DateOrder = Literal["day-first", "month-first", "year-first"]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d", "hhmmss", "hhmm"]
DecimalMark = Literal["point", "comma"]

NONE = "none"  # as the time or id column: there is none, so do not look for one
ARRIVAL = "arrival"  # as the time column: rows are dated when they come, whatever they say


class SourceOptions(BaseModel):
    """Whatever is left out is detected from the content."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    columns: Annotated[tuple[str, ...], Flag("A column to send.", "COLUMN", name="column")] = ()
    angle: Annotated[
        tuple[str, ...], Flag("A column in degrees that wraps, such as a heading.", "COLUMN")
    ] = ()
    missing: Annotated[tuple[str, ...], Flag("A value that means no reading.", "VALUE")] = ()
    valid: Annotated[
        tuple[str, ...],
        Flag("Keep only the rows on which this column has this value.", "COLUMN=VALUE"),
    ] = ()
    time_column: Annotated[
        str | None,
        Flag(
            "The column of timestamps, or none; arrival overrides a live source's clock.",
            "COLUMN",
            words=(NONE, ARRIVAL),
        ),
    ] = None
    id_column: Annotated[
        str | tuple[str, ...] | None,
        Flag("A column that tells sensors apart, or none.", "COLUMN", words=(NONE,)),
    ] = None
    dates: Annotated[DateOrder | None, Flag("How to read a date such as 01/02/03.")] = None
    timezone: Annotated[
        str | None,
        Flag(
            "The zone of times that state none, such as Europe/Berlin or +01:00.",
            "ZONE",
            default="UTC",
        ),
    ] = None
    time_unit: Annotated[
        TimeUnit | None,
        Flag(
            "The unit of times that are plain numbers.",
            default="by the column's name, or their size",
        ),
    ] = None
    decimal: Annotated[DecimalMark | None, Flag("The decimal mark.")] = None
    encoding: Annotated[
        str | None, Flag("The text encoding, where it cannot be detected.", "NAME")
    ] = None
    period: Annotated[
        float | None,
        Field(ge=1e-9, le=1e9, allow_inf_nan=False),
        Flag("Seconds per step.", "SECONDS", default="from the timestamps"),
    ] = None
    # Seconds for which a reading stays valid, in each column that does not give its own.
    stands_for: Annotated[float | None, Field(gt=0, le=1e9, allow_inf_nan=False)] = None
    baud: Annotated[
        int | None,
        Field(strict=True, ge=1, le=100_000_000),
        Flag("The speed of a serial port.", default="as the port is set"),
    ] = None

    @field_validator("columns", "angle", "missing", "valid", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("valid", mode="before")
    @classmethod
    def _table_as_pairs(cls, value: object) -> object:
        if not isinstance(value, Mapping):
            return value
        listed = {k: v if isinstance(v, list | tuple) else [v] for k, v in value.items()}
        return [f"{name}={one}" for name, values in listed.items() for one in values]

    @field_validator("valid")
    @classmethod
    def _column_and_value(cls, pairs: tuple[str, ...]) -> tuple[str, ...]:
        for pair in pairs:
            if "=" not in pair or not pair.partition("=")[0].strip():
                raise ValueError(f"is {pair!r}: give COLUMN=VALUE, such as quality=Good")
        return pairs

    @property
    def valid_values(self) -> list[tuple[str, str]]:
        """The column and the value of each entry in `valid`."""
        parts = (pair.partition("=") for pair in self.valid)
        return [(name.strip(), value.strip()) for name, _, value in parts]

    @field_validator("id_column", mode="before")
    @classmethod
    def _one_name_stays_text(cls, value: object) -> object:
        if isinstance(value, list | tuple) and len(value) < 2:
            return value[0] if value else None
        return value

    @property
    def id_columns(self) -> tuple[str, ...]:
        """The names in `id_column`. There are none if it is left out, or is `none`."""
        names = (self.id_column,) if isinstance(self.id_column, str) else self.id_column or ()
        return tuple(name for name in names if name and name.lower() != NONE)

    @field_validator("dates", "decimal", "time_unit", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("timezone", mode="before")
    @classmethod
    def _zone_by_name(cls, value: object) -> object:
        return str(value) if isinstance(value, tzinfo) else value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None:
            zone_named(value := value.strip())
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is not None and not is_encoding(value):
            raise ValueError(f"{value!r} is not a text encoding; try utf-8, utf-16 or cp1252")
        return value


def for_bare_numbers(options: SourceOptions) -> SourceOptions | None:
    """The options for a source of bare numbers, if these were made for one column of a log.

    The numbers are then that column, and there is no time or id to look for.
    """
    if len(options.columns) != 1 or options.columns[0].isdigit():  # which counts a place
        return None
    by_arrival = (options.time_column or "").lower() == ARRIVAL
    # The log's decimal comma would make 21.125 from a program a number in the thousands.
    return options.model_copy(
        update={"time_column": ARRIVAL if by_arrival else NONE, "id_column": NONE, "decimal": None}
    )


def is_encoding(name: str) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(b"\0\0\0\0"), name, errors="replace").read(0)
    except (LookupError, ValueError):
        return False
    return True
