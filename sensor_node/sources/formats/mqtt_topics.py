"""MQTT messages as a source: each topic is a sensor, with columns of its own."""

import re
from collections.abc import Iterable
from dataclasses import replace

from protocol.errors import InputError
from protocol.limits import MAX_NAME
from sensor_node.sources.described import meant
from sensor_node.sources.formats.mqtt_lines import VALUE, join_payloads, split_message
from sensor_node.sources.options import NONE
from sensor_node.sources.scan import MAX_SERIES, Line, Row, Rows, Scan, quote
from sensor_node.sources.tables.advice import not_sent
from sensor_node.sources.tables.columns import by_arrival, has_column, matches
from sensor_node.sources.tables.keyed import Fields, cells_of, names_in
from sensor_node.sources.tables.numbers import parse_number
from sensor_node.sources.tables.table import Table


def topic_rows(lines: Iterable[Line], scan: Scan) -> Rows:
    topics: dict[str, _Topic] = {}
    scan.notes.append("one sensor for each topic")
    text_is_state = bool(meant(scan.described.states, [VALUE]))
    for line, text in join_payloads(lines):
        message = split_message(text)
        if message is None:
            scan.skip("unreadable line", line)
            continue
        name, fields = message
        if not fields and text_is_state and "{" not in text:
            name = _longest_topic(text, topics) or name
            fields = {VALUE: text[len(name) :].strip()}
        elif not fields:
            # Text in place of a reading, such as "unavailable", is a missing one.
            name = _longest_topic(text, topics)
            if not name:
                scan.skip("payload without a number", line)
                continue
            fields = {VALUE: "unavailable"}
        if len(name) > MAX_NAME:
            scan.skip("no usable id", line)
            continue
        if name not in topics:
            if len(topics) == MAX_SERIES:
                raise scan.error(
                    f"there are more topics than the limit of {MAX_SERIES:,}; subscribe to fewer",
                    line,
                )
            topics[name] = _Topic(name, scan)
        topics[name].waiting.append((line, fields))
        if scan.live:
            yield from topics[name].rows()
    for topic in topics.values():
        yield from topic.rows()
    if not scan.own:
        problem = next((topic.problem for topic in topics.values() if topic.problem), "")
        raise InputError(problem) if problem else scan.error("no topic holds a reading")
    _settle_what_all_share(scan)


def _longest_topic(text: str, topics: dict[str, "_Topic"]) -> str:
    ends = [space.start() for space in re.finditer(r"\s|$", text[: MAX_NAME + 1])]
    return next((text[:end] for end in reversed(ends) if text[:end] in topics), "")


def _settle_what_all_share(scan: Scan) -> None:
    """A config made from the log then reads a later stream the same way."""
    for key in ("dates", "decimal"):
        values = {getattr(own.options, key) for own in scan.own.values()} - {None}
        if len(values) == 1:
            scan.settle(**{key: values.pop()})


class _Topic:
    """A table of its own. One that cannot be read is left out, and does not stop the others."""

    def __init__(self, name: str, scan: Scan) -> None:
        self._name, self._whole, self._scan = name, scan, scan
        self._table: Table | None = None
        self._names: list[str] = []
        self._first_id: str | None = None
        self.waiting: list[Fields] = []
        self.problem = ""

    def rows(self) -> Rows:
        records, self.waiting = self.waiting, []
        if records and self._table is None:
            self._try_table(records)
        for line, fields in records:
            if self._table is None:
                self._whole.skip("none of the columns", line, routine=True)
            elif row := self._table.read(line, cells_of(fields, self._names)):
                self._warn_of_new_fields(fields)
                yield line, self._named(row)

    def _try_table(self, records: list[Fields]) -> None:
        whole = self._whole
        place = f"{whole.name}, topic {quote(self._name)}"
        scan = self._scan = replace(whole, name=place, notes=[], own={})
        try:
            self._names = names = names_in(records, scan)
            self._keep_flags_that_fit()
            sample = [(line, cells_of(fields, names)) for line, fields in records]
            has_number = any(parse_number(cell) is not None for _, row in sample for cell in row)
            if not has_number and not meant(scan.described.states, names):
                raise scan.error("the payload holds no number", records[0][0])
            self._table = Table((records[0][0], names), sample, scan, "")
        except InputError as error:
            if not self.problem:
                whole.warn(f"left out: {str(error).removeprefix(f'{whole.name}, ')}")
            self.problem = str(error)
            return
        whole.notes.append(f"{quote(self._name)}: {'; '.join(scan.notes)}")
        if not whole.own:
            whole.names, whole.geographic = scan.names, scan.geographic

    def _keep_flags_that_fit(self) -> None:
        """A flag names a field of the topics that have it."""
        scan, names, options = self._scan, self._names, self._scan.options
        if columns := tuple(name for name in options.columns if has_column(name, names)):
            scan.settle(columns=columns)
        flags = zip(options.valid, options.valid_values, strict=True)
        scan.settle(valid=tuple(pair for pair, (name, _) in flags if matches(name, names)))
        if options.id_column:
            ids = tuple(name for name in options.id_columns if matches(name, names))
            scan.settle(id_column=ids or NONE)
        time = options.time_column
        if time and time.lower() != NONE and not (by_arrival(names, scan) or matches(time, names)):
            scan.warn(f"topic {quote(self._name)} has no {quote(time)}, so its rows have no time")
            scan.settle(time_column=NONE)

    def _warn_of_new_fields(self, fields: dict[str, str]) -> None:
        new = [key for key in fields if key not in self._names and fields[key]]
        if not new or len(self._whole.advice) > MAX_SERIES:
            return
        not_sent(new, self._scan)
        chosen = self._whole.options.columns or self._scan.geographic
        if not chosen and any(parse_number(fields[key]) is not None for key in new):
            self._whole.warn(
                f"topic {quote(self._name)} has numbers that its first message lacked; "
                "they are not read"
            )

    def _named(self, row: Row) -> Row:
        name = self._name
        if row.id is not None and self._whole.options.id_column:
            name = f"{name}/{row.id}"
        elif row.id is not None:
            self._first_id = self._first_id or row.id
            if row.id != self._first_id:
                columns = self._scan.options.id_columns
                self._whole.warn(
                    f"if {quote(*columns)} tells sensors apart in topic {quote(name)}, "
                    "give --id-column"
                )
        self._whole.own[name] = self._scan
        return row._replace(id=name)
