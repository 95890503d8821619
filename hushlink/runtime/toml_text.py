"""Tables as TOML text: in a new file, or in one that a person has written in."""

import tomllib
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.container import Container
from tomlkit.items import Comment, Table, Whitespace


def dumps(tables: Mapping[str, Any]) -> str:
    return tomlkit.dumps(_item(tables))


def edited(text: str, tables: Mapping[str, Any]) -> str:
    """The text, changed to hold exactly `tables`. Comments stay, and so does each equal value."""
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    # The comments above a header are about that table, but tomlkit files them under the one
    # before, where new keys would go below them. So they are taken out, and put back at the end.
    headed = list(_headed_tables(document))
    closing = [_take_closing_lines(table) for table in headed]
    _update(document, tomllib.loads(text), tables)
    for table, above in zip(headed[1:], closing, strict=False):
        table.trivia.indent = above + table.trivia.indent
    return tomlkit.dumps(document) + "".join(closing[-1:])


def _update(
    table: MutableMapping[str, Any], old: Mapping[str, Any], new: Mapping[str, Any]
) -> None:
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _update(table[key], old[key], value)
        elif key not in old or old[key] != value:
            table[key] = _item(value)
    for key in old.keys() - new.keys():
        del table[key]


def _headed_tables(container: Container) -> Iterator[Table]:
    """The tables that have a header line, in the order of the text."""
    for key, item in container.body:
        if isinstance(item, Table) and key is not None and not key.is_dotted():
            if not item.is_super_table():
                yield item
            yield from _headed_tables(item.value)


def _take_closing_lines(table: Table) -> str:
    """The comments and blank lines below the table's last key of its own."""
    body, lines = table.value.body, ""
    while body and isinstance(body[-1][1], Comment | Whitespace):
        lines = body.pop()[1].as_string() + lines
    return lines


def _item(value: Any) -> Any:
    """A matrix is written one row to a line."""
    if isinstance(value, Mapping):
        return {key: _item(inner) for key, inner in value.items()}
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], list):
        matrix = tomlkit.array()
        matrix.extend(value)
        return matrix.multiline(True)
    return value
