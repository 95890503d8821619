"""Data that a program holds, as the cells of a table or the bytes of a file.

They then meet the rules that a file does. pandas is never imported here: a program that hands over
a frame has imported it already.
"""

import csv
import io
import sys
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time, timedelta
from os import PathLike, fspath
from typing import Any, Protocol, TypeAlias

import numpy as np

from protocol.errors import ArgumentError, InputError
from sensor_node.sources.described import Described
from sensor_node.sources.log import Log, read_log, read_table
from sensor_node.sources.options import SourceOptions, for_bare_numbers
from sensor_node.sources.tables.numbers import is_missing, parse_number
from sensor_node.sources.tables.states import Typed, text_cell


class OpenFile(Protocol):
    def read(self) -> str | bytes | None: ...


Source: TypeAlias = str | PathLike[str] | OpenFile | Iterable[Any]
_Column: TypeAlias = tuple[object, Any]  # a name, and an array or a list

_UNNAMED = "value"
_EARLIEST_UNIX_TIME = 1e9  # whole numbers below it, in an index without a name, count rows


def read_source(
    source: Source,
    options: SourceOptions,
    periods: Mapping[str | None, float] | None = None,
    described: Described | None = None,
) -> Log:
    """Read a path, an open file, a frame, a series, an array, a mapping of columns, or a list."""
    if isinstance(source, str | PathLike):
        return read_log(fspath(source), options, periods, described)
    held: Any = source
    if _is_pandas(held, "DataFrame", "Series"):
        columns = _frame_columns(held)
    elif hasattr(held, "read"):
        return read_log(
            _file_of(_content(held), getattr(held, "name", None)), options, periods, described
        )
    elif isinstance(held, bytes | bytearray):
        return read_log(_file_of(held), options, periods, described)
    elif isinstance(held, Mapping):
        columns = _mapping_columns(held)
    elif hasattr(held, "columns") and hasattr(held, "to_dict"):  # the frame of another library
        columns = [(name, held[name]) for name in held.columns]
    elif hasattr(held, "__array__"):
        columns = _array_columns(np.asanyarray(held))
    elif isinstance(held, Iterable) and not isinstance(held, set | frozenset):
        rows = list(held)
        if (text := _as_text(rows)) is not None:
            return read_log(_file_of(text), options, periods, described)
        columns = _row_columns(rows)
    else:
        raise ArgumentError(
            f"source is {held!r:.80}: give a path, an open file, a data frame, a series, "
            "an array or a list"
        )
    if columns and columns[0][0] == "column1":
        _refuse_places(options)
    if [name for name, _ in columns] == [_UNNAMED] and (bare := for_bare_numbers(options)):
        columns, options = [(bare.columns[0], columns[0][1])], bare
    return read_table(_table(columns), options, periods, "source", described)


def _refuse_places(options: SourceOptions) -> None:
    """1 would fit `column1`, which in an array is column 0."""
    for name in (*options.columns, *options.angle, *options.id_columns, options.time_column or ""):
        if name.isdigit():
            raise InputError(
                f"source has no column {name}: its columns are named 'column1', 'column2' and so on"
            )


def is_absent(value: object) -> bool:
    """Whether it is None, or the mark of NumPy or pandas for a missing value."""
    pandas = sys.modules.get("pandas")
    marks = (None, np.ma.masked) if pandas is None else (None, np.ma.masked, pandas.NA, pandas.NaT)
    return any(value is mark for mark in marks)


def _is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and any(isinstance(value, getattr(pandas, kind)) for kind in kinds)


def _content(file: OpenFile) -> str | bytes:
    try:
        return file.read() or b""
    except UnicodeError as error:
        raise InputError(f"source cannot be decoded ({error}): open it with 'rb'") from None
    except (OSError, ValueError) as error:
        raise InputError(f"source cannot be read ({error}): give a file open for reading") from None


class _NamedBytes(io.BytesIO):
    name = "source"


def _file_of(content: str | bytes | bytearray, name: object = None) -> io.BytesIO:
    # The byte-order mark says that this is UTF-8 now, whatever `encoding` says of the original.
    file = _NamedBytes(
        content.encode("utf-8-sig", "replace") if isinstance(content, str) else content
    )
    if isinstance(name, str):
        file.name = name
    return file


def _as_text(rows: list[Any]) -> str | None:
    """A list of a file's lines, or of its rows as `csv.reader` gives them, is that file."""
    if rows and all(isinstance(row, str) for row in rows):
        cells = (row.strip() for row in rows)
        if all(
            is_missing(cell) or ("," not in cell and parse_number(cell) is not None)
            for cell in cells
        ):
            return None  # one column, in which a blank is a missing reading
        return "\n".join(row.rstrip("\r\n") for row in rows)
    if rows and isinstance(rows[0], list | tuple) and all(isinstance(c, str) for c in rows[0]):
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell, _listed(row)) for row in rows)
        return text.getvalue()
    return None


def _frame_columns(frame: Any) -> list[_Column]:
    columns: list[_Column]
    if frame.ndim == 1:
        columns = [(frame.name if isinstance(frame.name, str) else _UNNAMED, frame)]
    elif list(frame.columns) == [0]:
        columns = [(_UNNAMED, frame[0])]
    else:
        columns = list(frame.items())
    taken = {name for name, _ in columns}
    return [column for column in _index_columns(frame.index) if column[0] not in taken] + columns


def _index_columns(index: Any) -> Iterator[_Column]:
    """The levels that say something: a name of their own, times, or text."""
    for level in map(index.get_level_values, range(index.nlevels)):
        if _is_pandas(level, "PeriodIndex"):
            level = level.to_timestamp()
        kind = level.dtype.kind
        if kind == "m":
            yield "elapsed seconds", level
        elif level.name is not None:
            yield level.name, level
        elif kind in "Mf" or (kind in "iu" and len(level) and level.min() >= _EARLIEST_UNIX_TIME):
            yield "time", level
        elif kind not in "iu":
            yield "index", level


def _mapping_columns(mapping: Mapping[Any, Any]) -> list[_Column]:
    if not any(map(_is_many, mapping.values())) and not all(isinstance(k, str) for k in mapping):
        return [("time", list(mapping)), (_UNNAMED, list(mapping.values()))]
    return list(mapping.items())


def _array_columns(array: Any) -> list[_Column]:
    if array.dtype.names and array.ndim == 1:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise InputError(f"source has the shape {array.shape}: give one row for each reading")
    return _numbered([array] if array.ndim == 1 else list(array.T))


def _row_columns(rows: list[Any]) -> list[_Column]:
    rows = [row._asdict() if hasattr(row, "_asdict") else row for row in rows]
    given = [row for row in rows if not is_absent(row)]
    if given and all(isinstance(row, Mapping) for row in given):
        records = [{} if is_absent(row) else dict(_flattened(row)) for row in rows]
        names = dict.fromkeys(name for record in records for name in record)
        return [(name, [record.get(name) for record in records]) for name in names]
    if not any(map(_is_many, given)):
        return _numbered([rows])
    width = len(_listed(given[0]))
    cells = [[None] * width if is_absent(row) else _listed(row) for row in rows]
    for line, row in enumerate(cells, 1):
        if len(row) != width:
            raise InputError(
                f"source, line {line}: has {len(row)} values, but the first has {width}"
            )
    return _numbered(list(zip(*cells, strict=True)))


def _flattened(record: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested fields are named with dots, as in JSON Lines."""
    for key, value in record.items():
        if _is_many(value):
            inner = value if isinstance(value, Mapping) else dict(enumerate(value))
            yield from _flattened(inner, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_many(value: object) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes) and not is_absent(value)
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_many(value) else [value]


def _numbered(columns: list[Any]) -> list[_Column]:
    """Named as in a file without a header. A lone one is `value`, as in `Sensor`."""
    if len(columns) == 1:
        return [(_UNNAMED, columns[0])]
    return [(f"column{i}", column) for i, column in enumerate(columns, 1)]


def _table(columns: list[_Column]) -> dict[str, list[str]]:
    table: dict[str, list[str]] = {}
    for label, values in columns:
        parts = label if isinstance(label, tuple) else (label,)
        name = " ".join(".".join(filter(None, map(str, parts))).split())
        if not _is_many(values):
            raise InputError(f"source[{name!r}] is {values!r:.40}: give a list for each column")
        table[f"{name} ({len(table) + 1})" if name in table else name] = _cells(values)
    lengths = {len(cells) for cells in table.values()}
    if len(lengths) > 1:
        raise InputError(f"source has columns of different lengths: {sorted(lengths)}")
    if not any(lengths):
        raise InputError("source is empty; there is nothing to read")
    return table


def _cells(values: Any) -> list[str]:
    if _is_pandas(values, "Series", "Index") and values.dtype.kind == "M":  # many times faster
        zone = "" if getattr(values.dtype, "tz", None) is None else "Z"
        stamps = np.datetime_as_string(values.to_numpy("datetime64[us]")).tolist()
        return ["" if stamp == "NaT" else stamp + zone for stamp in stamps]
    if getattr(values, "dtype", None) in (np.dtype("f2"), np.dtype("f4")):
        values = np.asanyarray(values)  # pandas would widen 21.3 to 21.299999237
    return list(map(_cell, values))


def _cell(value: Any) -> str:
    if type(value) in (float, int, np.float64):
        return str(value)
    if is_absent(value):
        return ""
    if isinstance(value, np.datetime64 | np.timedelta64) and np.isnat(value):
        return ""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="us"))
    if isinstance(value, np.timedelta64):
        return str(value / np.timedelta64(1, "s"))
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool | np.bool_):
        return Typed(str(int(value)), bool(value))
    if isinstance(value, str):
        return text_cell(value.strip())
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
