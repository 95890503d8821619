"""Records whose fields carry their own names, as in JSON Lines and GPX, laid out as a table."""

from collections.abc import Iterable, Iterator
from itertools import chain

from sensor_node.sources.described import POSITION
from sensor_node.sources.scan import MAX_COLUMNS, MAX_UNUSABLE_ROWS, Rows, Scan
from sensor_node.sources.tables.advice import not_sent
from sensor_node.sources.tables.columns import has_column
from sensor_node.sources.tables.coordinates import position_columns
from sensor_node.sources.tables.fixes import fix_check
from sensor_node.sources.tables.id_names import quantity_columns
from sensor_node.sources.tables.table import check_width, table_rows

Fields = tuple[int, dict[str, str]]  # a line number, and cells by name


def keyed_rows(records: Iterable[Fields], scan: Scan) -> Rows:
    records = iter(records)
    sample = _first_wanted(records, scan) if scan.live else list(records)
    if not sample:
        return
    names = names_in(sample, scan)
    if scan.live:
        absent = _yet_to_come(names, scan)
        names += absent
        records = _watched(records, names, absent, scan)
    table = ((line, cells_of(fields, names)) for line, fields in chain(sample, records))
    yield from table_rows((sample[0][0], names), table, scan)


def _yet_to_come(names: list[str], scan: Scan) -> list[str]:
    """The columns that the user has named, and that a stream's first record lacks."""
    wanted = scan.options.columns
    absent = [name for name in wanted if not has_column(name, names)]
    if wanted and len(absent) == len(wanted):
        return []  # a mistake, which the table reports
    flags = [name for name, _ in scan.options.valid_values if not has_column(name, names)]
    absent = list(dict.fromkeys(absent + flags))
    if POSITION in absent and has_column(POSITION, [*names, *set(absent) - {POSITION}]):
        absent.remove(POSITION)
    return absent


def _watched(
    records: Iterator[Fields], names: list[str], absent: list[str], scan: Scan
) -> Iterator[Fields]:
    """These records. Reports the fields that are not read, and `absent` ones that never come."""
    known, folded = set(names), set(map(str.casefold, names))
    absent = [name for name in absent if name not in scan.described.stands_for]
    for count, (line, fields) in enumerate(records, 2):
        if not known.issuperset(fields) and len(known) < MAX_COLUMNS:
            new = [key for key in fields if key not in known and key.casefold() not in folded]
            not_sent(new, scan)
            known.update(fields)
        if absent:
            absent = [name for name in absent if name.casefold() not in map(str.casefold, fields)]
            if count == MAX_UNUSABLE_ROWS:
                _warn_of(absent, scan)
        yield line, fields
    _warn_of(absent, scan)


def _warn_of(absent: list[str], scan: Scan) -> None:
    for name in absent:
        scan.warn(f"no record so far has {name!r}; it is missing until one has")


def names_in(sample: Iterable[Fields], scan: Scan) -> list[str]:
    names: list[str] = []
    for line, fields in sample:
        check_width(len(fields), scan, line)
        # Keys that differ only in case are one column, unless a record has both (t and T).
        known, unused = set(names), {name.casefold() for name in names if name not in fields}
        names += [key for key in fields if key not in known and key.casefold() not in unused]
        check_width(len(names), scan, line)
    return names


def cells_of(fields: dict[str, str], names: list[str]) -> list[str]:
    # Each record is judged by its own fields, as a stream's first may lack the one that judges.
    if check := fix_check(tuple(fields)):
        fields = dict(zip(fields, check.applied(list(fields.values())), strict=True))
    folded = {key.casefold(): fields[key] for key in fields.keys() - names}
    return [fields.get(name) or folded.get(name.casefold(), "") for name in names]


def _first_wanted(records: Iterator[Fields], scan: Scan) -> list[Fields]:
    """The first record with a column that the user named, or the last one tried."""
    last: list[Fields] = []
    for tried, (line, fields) in enumerate(records):
        if last:
            scan.skip("none of the columns", last[0][0])
        last, wanted = [(line, fields)], scan.options.columns
        if quantity_columns(list(fields)):
            break
        # Only a record can show how a position is spelled, unless its columns are named too.
        needed = (
            [POSITION]
            if POSITION in wanted and not position_columns(wanted, range(len(wanted)))
            else wanted
        )
        found = any(has_column(name, list(fields)) for name in needed)
        if not wanted or tried == MAX_UNUSABLE_ROWS or found:
            break
    return last
