"""Records whose fields carry their own names, as in JSON Lines and GPX, laid out as a table."""

from collections.abc import Iterable, Iterator
from itertools import chain

from sensor_node.sources.scan import MAX_UNUSABLE_ROWS, Rows, Scan
from sensor_node.sources.tables.columns import matches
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
    absent = [name for name in scan.options.columns if not matches(name, names)]
    if scan.live and len(absent) < len(scan.options.columns):
        for name in absent:
            scan.warn(f"the first record has no {name!r}; it is missing until one has")
        names += absent
    table = ((line, cells_of(fields, names)) for line, fields in chain(sample, records))
    yield from table_rows((sample[0][0], names), table, scan)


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
        if (
            not wanted
            or tried == MAX_UNUSABLE_ROWS
            or any(matches(name, list(fields)) for name in wanted)
        ):
            break
    return last
