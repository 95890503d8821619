"""MQTT messages, as `mosquitto_sub -v` prints them: a topic, a space and the payload."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sensor_node.sources.formats.jsonl import parse_object
from sensor_node.sources.scan import MAX_COLUMNS, MAX_UNUSABLE_ROWS, Line
from sensor_node.sources.tables.numbers import parse_number
from sensor_node.sources.tables.times import kind_of

VALUE = "value"  # the name of a plain payload

_STATE = re.compile(r"\S+ (?:online|offline|on|off|true|false|(?:dis)?connected)", re.I)
_WITH_UNIT = re.compile(r"[^/]*/(?:k?Hz|m?s|min|h)")  # as in the title "Rate/Hz 10"
_FIRST_WORD = re.compile(r"""[^\s"#+{}\[\],;|]+(?=\s|$)""")
_WITH_JSON = re.compile(r"([^{]*?)\s(\{.*)")
# A topic may hold spaces, so a plain number is sought from the end. What lies between the last
# slash and the number must read like a name, or the number is only the end of a text.
_WITH_NUMBER = re.compile(
    r"((?:[^/]*/)*+\S*(?: (?!\d{4})\w[\w'-]*){0,4}?)\s+(\"?[-+.\d]\S*(?: ?(?:%|°[CF]?))?)"
)


class Message(NamedTuple):
    topic: str
    fields: dict[str, str]  # none if the payload is text


def split_message(text: str) -> Message | None:
    """None if the line cannot begin with a topic."""
    first = _FIRST_WORD.match(text)
    if not first or parse_number(first[0]) is not None or kind_of(first[0].rstrip(":")):
        return None
    text = text.rstrip()
    if (found := _WITH_JSON.fullmatch(text)) and (fields := parse_object(found[2])):
        return Message(found[1], fields)
    if len(text) < 1000 and "{" not in text and (found := _WITH_NUMBER.fullmatch(text)):
        number = found[2].strip('"')
        if parse_number(number) is not None:
            return Message(found[1], {VALUE: number})
    return Message(first[0], {})


def opens_payload(text: str) -> bool:
    """Whether this is the first line of a message whose JSON is spread over several."""
    return text.rstrip().endswith(" {") and text.count("{") == 1 and split_message(text) is not None


def join_payloads(lines: Iterable[Line]) -> Iterator[Line]:
    """Each message on one line. A payload that never closes spoils only itself."""
    held: list[Line] = []
    for number, text in lines:
        if held and text.startswith((" ", "\t", '"', "]", "}")) and len(held) <= MAX_COLUMNS:
            held.append((number, text))
            if text.startswith("}"):
                whole = " ".join(part for _, part in held)
                if parse_object(whole[whole.index("{") :]) is not None:
                    yield held[0][0], whole
                    held = []
            continue
        yield from held
        held = [(number, text)] if opens_payload(text) else []
        if not held:
            yield number, text
    yield from held


def are_messages(head: Sequence[Line], *, no_table: bool, states: bool = False) -> bool:
    """Whether a source begins with messages. Less will do once it is known to be `no_table`.

    With `states`, a payload of text is a reading too.
    """
    texts = [text for _, text in join_payloads(head)]
    messages = [message for text in texts if (message := split_message(text))]
    if 2 * len(messages) <= len(texts):
        return False
    read = [message for message in messages if message.fields]
    if no_table:  # "Interval 10" may stand above a header, but not twice
        counts = Counter(message.topic for message in read)
        return any(counts[topic] > 1 or VALUE not in fields for topic, fields in read)
    if read and _STATE.fullmatch(texts[0].rstrip()):
        return True  # "status online" is no header
    levelled = [m for m in messages if "/" in m.topic and not _WITH_UNIT.fullmatch(m.topic)]
    mostly_levelled = messages[0] in levelled and 2 * len(levelled) > len(texts)
    return mostly_levelled and (
        bool(read) or states or len(levelled) == len(texts) > MAX_UNUSABLE_ROWS
    )
