"""What a broker should retain of each track, and what of that it has yet to be told. No I/O."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block
from hushlink.export.mqtt import home_assistant
from hushlink.export.mqtt.home_assistant import LIVE_PLACE, OLD_PLACE, Topics
from hushlink.export.mqtt.place import MapMarker, accuracy
from hushlink.export.mqtt.rounding import RoundedValues
from hushlink.export.rows import json_line, rows
from hushlink.reader_settings import EXPIRE_AFTER
from protocol.errors import InputError

EVERY = 1.0  # seconds between a track's messages, unless it becomes known or unknown

Messages = list[tuple[str, str]]


class Perishable(str):
    """A message that is true only while we keep renewing it, so the broker should let it expire."""


ONLINE, OFFLINE = Perishable("online"), "offline"


@dataclass
class _Told:
    """What the broker has of one track."""

    block: Block | None = None
    available: bool | None = None
    when: float = -math.inf  # of the state message
    available_when: float = -math.inf
    place: dict[str, Any] | None = None
    described: object = None  # all that the announcements depend on


@dataclass
class _Track:
    told: _Told = field(default_factory=_Told)
    announced: dict[str, str] = field(default_factory=dict)
    rounding: RoundedValues = field(default_factory=RoundedValues)
    place: MapMarker = field(default_factory=MapMarker)


class Retained:
    """docs/home-assistant.md lists the topics, which all begin with `prefix`."""

    def __init__(
        self, prefix: str, discovery: str | None, expire_after: int = EXPIRE_AFTER
    ) -> None:
        for topic in (prefix, discovery or "none"):
            if not topic or not topic.isprintable() or re.search(r"[+#]|^\$", topic):
                raise InputError(f"{topic!r} cannot begin a topic: leave out +, # and a first $")
        self._prefix, self.discovery, self.expire_after = prefix, discovery, expire_after
        self.renew_after = expire_after / 3 or math.inf
        self.any_track = self._topics("+")
        self._tracks: defaultdict[str, _Track] = defaultdict(_Track)  # by their level of a topic

    def forget(self) -> None:
        """The broker may have lost everything."""
        for track in self._tracks.values():
            track.told = _Told()

    def note_confirmed(self, block: Block) -> None:
        """A position and a counter need their last certain values."""
        track = self._tracks[_level(block.layout.track)]
        track.rounding.note_certain(block)
        track.place.note_certain(block)

    def update(
        self, block: Block, fresh: bool, now: float, tolerances: Mapping[str, float] | None = None
    ) -> Messages:
        """For a track's newest live estimate. One that is not `fresh` goes out as `unknown`.

        `tolerances` are those of its states, where it has no named columns.
        """
        level, tolerances = _level(block.layout.track), tolerances or {}
        track, available = self._tracks[level], fresh and block.status != Status.UNKNOWN
        told = track.told
        pause = self.renew_after if block is told.block else EVERY
        if available == told.available and now < told.when + pause:
            return []
        topics = self._topics(level)
        shown = block if fresh else block._replace(status=Status.UNKNOWN)
        messages = self._announce(track, block, topics, tolerances)
        state = self._state(track, shown, tolerances)
        messages.append((topics.state, Perishable(state) if available else state))
        if available != told.available or (
            available and now >= told.available_when + self.renew_after
        ):
            # An entity is never available with a value that nothing vouches for, even briefly.
            place = len(messages) if available else len(messages) - 1
            messages.insert(place, (topics.availability, ONLINE if available else OFFLINE))
            told.available_when = now
        if block.layout.frame is not None or told.place is not None:
            messages += _place(track, topics, shown, tolerances)
        told.block, told.available, told.when = block, available, now
        return messages

    def left_behind(self, topic: str, payload: bytes) -> Messages:
        """For what the broker already held. Nobody vouches for it, unless we have since."""
        level = topic.split("/")[-2]
        track, topics = self._tracks[level], self._topics(level)
        if topic == topics.place:
            track.place.recall(payload)
            return [] if track.told.place else _place(track, topics, None, {})
        if track.told.block is not None:
            return []
        try:
            state = json.loads(payload)
        except ValueError:
            return []
        if not isinstance(state, dict) or not {"version", "track", "status"} <= state.keys():
            return []  # another program's
        state["status"] = Status.UNKNOWN
        return [(topics.availability, OFFLINE), (topic, json.dumps(state, ensure_ascii=False))]

    def _topics(self, level: str) -> Topics:
        own = (f"{self._prefix}/{level}/{name}" for name in Topics._fields[:-2])
        return Topics._make([*own, f"{self._prefix}/status", f"{self._prefix}/pulse"])

    def _state(self, track: _Track, block: Block, tolerances: Mapping[str, float]) -> str:
        *_, row = rows(block)
        if block.layout.frame is not None and "gps_accuracy" not in row:
            row["gps_accuracy"] = accuracy(block)
        if self.discovery is not None:
            row[home_assistant.rounded_key(block.layout)] = track.rounding.values(block, tolerances)
        return json_line(row).rstrip("\n")

    def _announce(
        self, track: _Track, block: Block, topics: Topics, tolerances: Mapping[str, float]
    ) -> Messages:
        heard = block.heard is not None
        described = block.layout, dict(tolerances), heard
        if self.discovery is None or described == track.told.described:
            return []
        new = home_assistant.announcements(
            block.layout, self.discovery, topics, tolerances, self.expire_after, heard=heard
        )
        withdrawn = home_assistant.replaced(track.announced, new)
        kept = {topic: text for topic, text in track.announced.items() if topic not in withdrawn}
        track.told.described, track.announced = described, kept | new
        return [*((topic, "") for topic in withdrawn), *track.announced.items()]


def _place(
    track: _Track, topics: Topics, block: Block | None, tolerances: Mapping[str, float]
) -> Messages:
    before, place = track.told.place, track.place.message(block, tolerances)
    if place is None or place == before:
        return []
    track.told.place = place
    messages = [(topics.place, json.dumps(place))]
    if before is None or before["old"] != place["old"]:
        messages.append((topics.place_state, OLD_PLACE if place["old"] else LIVE_PLACE))
    # An old place is marked before it is shown, and a new one is shown before the mark goes.
    return messages[::-1] if place["old"] else messages


def _level(name: str) -> str:
    """One level of a topic, with the characters that MQTT reads written as in a URL."""
    return re.sub(r"[%/+#]", lambda found: f"%{ord(found[0]):02X}", name)
