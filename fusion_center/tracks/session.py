"""One run of one sensor: its sequence of messages, and whether it can be believed now.

This file owns a sensor's state. Others read a session's fields, and change them by its methods.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from fusion_center.clock.curve import MAX_WANDER
from fusion_center.clock.running import DeviceClock
from fusion_center.estimators.evidence import Witness
from fusion_center.tracks.feed import Feed
from fusion_center.tracks.reception import Reception
from protocol.encoding.codec import Burst
from protocol.encoding.messages import Event, Hello, Notice, Numbered, Packet, Reason, Resume, Wait
from protocol.errors import PeerError
from protocol.limits import MAX_HELD
from protocol.transport.costs import LinkCost

ASK_AGAIN = 1.0  # seconds between two requests for the same thing
SLOW_CLOCK = 1e-3  # the share by which a sensor's clock may lag; ten times a poor crystal's

_ALIVE, _PAUSED, _ENDED = Reason  # an enum's attributes are slow to look up


class Era(NamedTuple):
    """A stretch of a track's life under one model and period."""

    founder: int  # the number of its first session
    first_step: int


class Place(NamedTuple):
    """Where the center put a session. A recording keeps it."""

    number: int
    era: Era
    shift: int
    light: bool = True  # as in `DriftTable`; False keeps the estimates of an older recording


class StoredSession(NamedTuple):
    """What a recording keeps of a session, beside its messages."""

    hello: Hello
    place: Place
    next_seq: int
    gone: int
    payload_bytes: int
    missing: int
    reception: Reception | None = None


class SensorTotals(NamedTuple):
    """What has come from a sensor."""

    readings: int = 0  # confirmed steps that had one
    messages: int = 0
    payload_bytes: int = 0

    def plus(self, other: "SensorTotals") -> "SensorTotals":
        return SensorTotals(*(a + b for a, b in zip(self, other, strict=True)))


class Session:
    """Puts messages in order, and tells its feed of any gap in their sequence numbers."""

    def __init__(
        self, hello: Hello, place: Place, witness: Witness, grace: float, now: float
    ) -> None:
        self.hello, self.place, self.number = hello, place, place.number
        self.track = hello.track
        self.feed = Feed(witness)
        self.peer: bytes | None = None  # the connection on which it last spoke, while that is open
        self.next_seq = 0  # every message below it is here, or gone
        self.gone = 0
        self.held: dict[int, Numbered] = {}  # messages that wait for missing earlier ones
        self.payload_bytes = 0
        self.reception: Reception | None = None  # on a one-way link
        self.cost: LinkCost | None = None  # of that link
        self.clock: DeviceClock | None = None  # as the arrivals on that link show it
        self.reason = _ALIVE  # of the last message in sequence
        self.ended = False
        self.replaced = False  # by a later session of the same name
        self.heard = now  # when the sequence last moved on
        self._delay = 0.0  # seconds for which the last one-way packet was on its way
        self.asked = -math.inf  # when the sensor was last told where to resume
        self.waiting = False  # whether it was told to wait
        self.seen_seq = 0  # the sensor is known to have numbered this many messages
        self._broken = False
        self._pace = hello.pace
        self._heartbeat = hello.contract.heartbeat * hello.pace
        self._grace = grace + SLOW_CLOCK * self._heartbeat
        self._limited = hello.contract.max_silence > 0
        self.clock_step, self._clock_time = -1, now  # the sensor was at that step at that time
        self._restored = False  # from a recording, and not heard from since
        self._restored_message = (-1, now)  # `next_seq` in the recording, and its last one's time

    def accept(self, message: Numbered, now: float) -> bool:
        """Whether the message is new and was kept. Raises `PeerError` for an impossible one."""
        seq = message[0]
        if seq == self.next_seq:
            self._take(message, now)
            if self.held or self.next_seq < self.gone:
                self.drain(now)
            return True
        if seq < self.next_seq or seq in self.held or self.ended:
            return False
        self.seen_seq = max(self.seen_seq, seq + 1)
        parts = message.entries if isinstance(message, Packet) else len(message.dropouts)
        if len(self.held) + parts >= MAX_HELD:
            return False
        self.held[seq] = message
        return True

    def accept_burst(self, burst: Burst, now: float) -> bool:
        """`accept` for each event, if they simply continue an unbroken sequence; else False."""
        end = self.next_seq + len(burst.seqs)
        if self.ended or self._broken or self.held or self.next_seq < self.gone:
            return False
        if burst.seqs != tuple(range(self.next_seq, end)) or not self.feed.add_burst(burst):
            return False
        self.next_seq, self.reason, self.heard = end, _ALIVE, now
        if self.feed.step >= self.clock_step:
            self.clock_step, self._clock_time = self.feed.step, now
        return True

    def count_payload(self, size: int) -> None:
        self.payload_bytes += size

    def turn_away(self, message: Numbered) -> None:
        """There is no room for a message, so it is outstanding."""
        self.seen_seq = max(self.seen_seq, message.seq + 1)

    def connect(self, peer: bytes) -> None:
        self.peer = peer

    def disconnect(self) -> None:
        self.peer = None

    def step_aside(self) -> None:
        """Another session has taken its name or its track."""
        self.replaced, self.peer = True, None

    def become_current(self) -> None:
        self.replaced = False

    def ask_to_resume(self, now: float) -> Resume:
        self.asked, self.waiting = now, False
        return Resume(next_seq=self.next_seq)

    def ask_to_wait(self) -> Wait:
        self.waiting = True
        return Wait()

    def greet(self, hello: Hello, now: float) -> None:
        self._restored = False
        self.seen_seq = max(self.seen_seq, hello.next_seq)
        if hello.step > self.clock_step:
            self.clock_step, self._clock_time = hello.step, now

    def restore(self, tail: Iterable[Numbered], stored: StoredSession, now: float) -> None:
        """Go on from the last messages of a recorded session. The earlier ones are not lost."""
        self.held = {message.seq: message for message in tail}
        self.seen_seq = max(self.held, default=-1) + 1
        self.give_up(max(stored.gone, stored.next_seq), now)
        self.gone, self.reception = stored.gone, stored.reception
        self.payload_bytes, self.feed.missing = stored.payload_bytes, stored.missing

    def recall(self, step: int, then: float) -> None:
        """Set the clock of a recorded session: its sensor was at `step` at the time `then`."""
        self.clock_step, self._clock_time, self._restored = step, then, True
        self._restored_message = self.next_seq, then

    @property
    def last_message_time(self) -> float:
        """When the sensor was last known to be alive, which may be before this center started."""
        next_seq, then = self._restored_message
        return then if next_seq == self.next_seq else self.heard - self._delay

    def note_delay(self, seconds: float, now: float) -> None:
        """The last one-way packet was that long on its way, so its sensor is further on by now."""
        assert self.clock is not None
        self._delay, self._clock_time, self._pace = seconds, now - seconds, self.clock.pace
        self._heartbeat = self.hello.contract.heartbeat * self._pace
        if not self.clock.perfect:
            self._heartbeat *= 1 + MAX_WANDER

    def give_up(self, before: int, now: float) -> None:
        """The messages below `before` that have not come are lost for good."""
        self.gone = max(self.gone, before)
        self.drain(now)

    def drain(self, now: float) -> None:
        """Take the held messages whose turn has come."""
        while not self.ended:
            message = self.held.pop(self.next_seq, None)
            if message is not None:
                try:
                    self._take(message, now)
                except PeerError:
                    continue  # now a gap, so it is asked for again
            elif self.next_seq < self.gone:
                self.next_seq, self._broken = min([self.gone, *self.held]), True
            else:
                return
        self.held.clear()

    def _take(self, message: Numbered, now: float) -> None:
        if self.ended:
            raise PeerError("bad event", "a message follows the sensor's final one")
        if self._broken:
            self.feed.add_after_gap(message)
            self._broken = False
        else:
            self.feed.add(message)
        last = self.feed.messages[-1]  # the message, or a packet's last entry
        if type(last) is Event:
            self.reason = _ALIVE
        elif isinstance(last, Notice):
            self.reason, self.ended = last.reason, last.reason is _ENDED
        self.next_seq += 1
        self.heard = now
        if (step := message[1]) >= self.clock_step:
            self.clock_step, self._clock_time = step, now

    @property
    def incomplete(self) -> bool:
        """Whether messages are known to be outstanding."""
        return (self.next_seq < self.seen_seq or self._broken) and not self.ended

    def shows_gap(self, now: float) -> bool:
        """Whether it holds messages from beyond a gap, and has not just been asked for the rest."""
        return bool(self.held) and not self.waiting and now > self.asked + ASK_AGAIN

    def stuck(self, now: float) -> bool:
        """Whether outstanding messages have stopped coming."""
        return self.incomplete and now > max(self.asked, self.heard) + 2 * ASK_AGAIN

    def missing_below(self, seq: int) -> int:
        """How many messages numbered below `seq` have not come."""
        return seq - self.next_seq - sum(held < seq for held in self.held)

    @property
    def totals(self) -> SensorTotals:
        messages = self.reception.in_session if self.reception else self.next_seq
        return SensorTotals(self.feed.step + 1 - self.feed.missing, messages, self.payload_bytes)

    @property
    def confirmed(self) -> int:
        """The last confirmed step, on the track's grid."""
        return self.feed.step + self.feed.witness.offset

    @property
    def highest(self) -> int:
        """The last step that any message speaks of, on the track's grid."""
        steps = (message.step for message in self.held.values())
        return max(self.feed.step, max(steps, default=-1)) + self.feed.witness.offset

    @property
    def queued(self) -> int:
        return len(self.feed.messages) + len(self.feed.spans) + self.feed.runs

    def present(self, now: float) -> int:
        """The step that the sensor should have reached, on the track's grid."""
        elapsed = math.floor(max(0.0, now - self._clock_time) / self._pace)
        if self._restored:
            elapsed = max(elapsed, 1)  # the recorded last step lies in the past
        return self.clock_step + elapsed + self.feed.witness.offset

    def overdue(self, now: float) -> bool:
        spoke = self._clock_time - (self.clock_step - self.feed.step) * self._pace
        return self._limited and now > spoke + self._heartbeat + self._grace

    def trusted(self, now: float) -> bool:
        """Whether the steps since its last message may be assumed silent."""
        sound = self.peer is not None and self.reason is _ALIVE and not self.incomplete
        return sound and not self.overdue(now)

    def awaited(self, now: float) -> bool:
        """Whether the other sensors of its track should wait for its next message."""
        if self.reason is not _ALIVE or self.replaced:
            return False
        if self.peer is not None and not self._limited:
            return True
        return now <= self.heard + self._heartbeat + self._grace

    def state(self, now: float) -> str:
        """One word for people: live, replaying, paused, lost or ended."""
        if self.ended:
            return "ended"
        if self.peer is None:
            return "lost"
        if self.incomplete and self.awaited(now):
            return "replaying"
        if self.reason is _PAUSED:
            return "paused"
        return "live" if self.trusted(now) else "lost"
