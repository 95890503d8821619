"""What a broker should retain of each track, and what of that it has yet to be told. No I/O."""

import json
import math
import re
from typing import Any

import numpy as np

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.home_assistant import announcements
from hushlink.export.rows import json_line, rows
from protocol.errors import InputError

ONLINE, OFFLINE = "online", "offline"
EVERY = 1.0  # seconds between a track's messages, unless it becomes known or unknown
_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # in deviations, for two dimensions

Messages = list[tuple[str, str]]


class Retained:
    """Under `prefix`: `status`, and for each track `TRACK/state` and `TRACK/availability`."""

    def __init__(self, prefix: str, discovery: str | None) -> None:
        for topic in (prefix, discovery or "none"):
            if not topic or not topic.isprintable() or re.search(r"[+#]|^\$", topic):
                raise InputError(f"{topic!r} cannot begin a topic: leave out +, # and a first $")
        self.status_topic, self.state_topics = f"{prefix}/status", f"{prefix}/+/state"
        self._prefix, self._discovery = prefix, discovery
        self._told: dict[str, tuple[Block, bool, float]] = {}  # by state topic: available, when

    def forget(self) -> None:
        """The broker may have lost everything."""
        self._told.clear()

    def update(self, block: Block, fresh: bool, now: float) -> Messages:
        """For a track's newest live estimate. One that is not `fresh` goes out as `unknown`."""
        topic = f"{self._prefix}/{_level(block.layout.track)}/state"
        available = fresh and block.status != Status.UNKNOWN
        before, was_available, when = self._told.get(topic, (None, None, -math.inf))
        if available == was_available and (block is before or now < when + EVERY):
            return []
        self._told[topic] = block, available, now
        shown = block if fresh else block._replace(status=Status.UNKNOWN)
        messages = [(topic, _state(shown))]
        if available != was_available:
            messages.append((_availability(topic), ONLINE if available else OFFLINE))
        if before is None or before.layout != block.layout:
            gone = self._announcements(before.layout, topic) if before else {}
            messages += (dict.fromkeys(gone, "") | self._announcements(block.layout, topic)).items()
        return messages

    def left_behind(self, topic: str, payload: bytes) -> Messages:
        """For a state that the broker already held. Nobody vouches for it, unless we have since."""
        if topic in self._told:
            return []
        try:
            state = json.loads(payload)
        except ValueError:
            return []
        if not isinstance(state, dict) or not {"version", "track", "status"} <= state.keys():
            return []  # another program's
        state["status"] = Status.UNKNOWN
        return [(topic, json.dumps(state, ensure_ascii=False)), (_availability(topic), OFFLINE)]

    def _announcements(self, layout: Layout, topic: str) -> dict[str, str]:
        if self._discovery is None:
            return {}
        available = [self.status_topic, _availability(topic)]
        return announcements(layout, self._discovery, topic, available)


def _state(block: Block) -> str:
    row: dict[str, Any] = list(rows(block))[-1]
    if block.layout.frame is not None:
        position = [0, block.layout.north]
        widest = np.linalg.eigvalsh(block.cov[-1][np.ix_(position, position)])[-1]
        row["gps_accuracy"] = _RADIUS_95 * math.sqrt(abs(widest))
    return json_line(row).rstrip("\n")


def _level(name: str) -> str:
    """One level of a topic, with the characters that MQTT reads written as in a URL."""
    return re.sub(r"[%/+#]", lambda found: f"%{ord(found[0]):02X}", name)


def _availability(state_topic: str) -> str:
    return state_topic.removesuffix("state") + "availability"
