"""Turns one sensor's messages, in sequence, into spans. This is where silence is proved."""

import operator
from collections import deque

import numpy as np

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from protocol.encoding.codec import Burst
from protocol.encoding.messages import Event, Notice, Numbered, Packet, Reason
from protocol.encoding.packets import unpack
from protocol.errors import PeerError
from protocol.limits import MAX_JUMP
from protocol.packing import Cells
from protocol.values import Array

_MEASURED, _SILENT, _UNKNOWN = Status.MEASURED, Status.SILENT, Status.UNKNOWN


class Feed:
    """Messages wait in their packed form until `unfold`, as a track may never need most."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        self.step = -1  # the sensor's last confirmed step
        self.spans: deque[Span] = deque()
        self.keyframe: Keyframe | None = None  # as of the last unfolded message
        self.messages: list[Event | Notice] = []  # a packet adds each of its entries
        self.runs = 0  # dropouts within `messages`
        self.missing = 0  # steps with no reading at all
        self._plain = True  # whether `messages` holds only timely events with no dropouts
        self._unfolded = witness.offset - 1
        contract = witness.contract
        self._rounding, self._sizes = contract.rounding, contract.rounding.sizes
        self._packing = contract.packing
        if self._packing is not None:
            self._sizes = frozenset()  # its events come in packets only
        self._m, self._everything = contract.model.m, contract.model.everything
        self.present = self._everything  # the components of the last unfolded step that had any
        self._can_be_silent = contract.trigger is not None
        self._longest = contract.longest_silence
        self._paused = False  # as of the last unfolded message

    def add(self, message: Numbered) -> None:
        """Take the message that directly follows the last one. Raises `PeerError`."""
        if isinstance(message, Packet):
            previous, entries = self._unpack(message)
            if previous != self.step:
                raise PeerError("bad step", f"a packet follows step {previous}, not {self.step}")
            self._add_entries(entries)
            return
        _, step, body, dropouts = message
        if (
            dropouts
            or type(body) is not bytes
            or not 0 < step - self.step <= self._longest
            or len(body) not in self._sizes
        ):
            self._check(message, self.step)
            self._note_unusual(message)
        self.step = step
        self.messages.append(message)

    def _note_unusual(self, message: Event | Notice) -> None:
        self._plain = False
        self.runs += len(message.dropouts)
        self.missing += sum(length for _, length, present in message.dropouts if not present)

    def _unpack(self, packet: Packet) -> tuple[int, list[Event | Notice]]:
        """The step before a packet, and its entries, whose order the codec has checked."""
        if self._packing is None:
            raise PeerError("bad packet", "the sensor's contract has no packing")
        previous, entries = unpack(self.witness.contract, packet)
        return previous, [
            Notice(packet.seq, step, body, dropouts)
            if isinstance(body, Reason)
            else Event(packet.seq, step, self._state(body).tobytes(), dropouts)
            for step, body, dropouts in entries
        ]

    def _state(self, cells: Cells) -> Array:
        globe, frame = self.witness.contract.globe, self.witness.frame
        assert self._packing is not None
        return globe.state(cells, frame) if globe and frame else self._packing.state(cells)

    def _add_entries(self, entries: list[Event | Notice]) -> None:
        for entry in entries:
            late = entry.step - self.step > self._longest
            if entry.dropouts or late or isinstance(entry, Notice):
                self._note_unusual(entry)
            self.step = entry.step
        self.messages += entries

    def add_burst(self, burst: Burst) -> bool:
        """`add` for each event, unless one is out of the ordinary: then nothing, and False."""
        jumps = list(map(operator.sub, burst.steps, (self.step, *burst.steps)))
        sized = all(size in self._sizes for size in set(map(len, burst.numbers)))
        if not sized or min(jumps) <= 0 or max(jumps) > self._longest:
            return False
        self.step = burst.steps[-1]
        self.messages += burst.events()
        return True

    def add_after_gap(self, message: Numbered) -> None:
        """Take a message whose predecessors are lost: the steps before it are unknown.

        So are the steps after it, until an event brings a reference to judge silence by.
        """
        if isinstance(message, Packet) and self.witness.contract.one_way is not None:
            previous, entries = self._unpack(message)
            self._lose(previous, self._everything)  # the sensor went on reading, as far as is known
            self._add_entries(entries)
            return
        first, *rest = self._unpack(message)[1] if isinstance(message, Packet) else [message]
        event = isinstance(first, Event)
        lost_to = first.step - 1 if event else first.step
        own = [(0, 1, mask) for back, length, mask in first.dropouts if event and length > back]
        first = first._replace(dropouts=tuple(own))
        if not isinstance(message, Packet):
            self._check(first, lost_to)
        self._lose(lost_to, 0)
        self._add_entries([first, *rest])

    def _lose(self, lost_to: int, present: int) -> None:
        if lost_to < self.step:
            raise PeerError("bad step", f"step {lost_to + 1} does not follow step {self.step}")
        self.unfold()
        if self.witness.midway and self.step < 0:
            self._unfolded = lost_to + self.witness.offset  # not lost, only left in the recording
        self.keyframe, self.step = None, lost_to
        self._extend(_UNKNOWN, lost_to + self.witness.offset, present)

    def unfold(self) -> None:
        """Move every waiting message into `spans`."""
        for message in self.messages:
            self._unfold(message)
        self.messages.clear()
        self._plain, self.runs = True, 0

    def leap(self, step: int) -> int:
        """From the track's `step`, skip to just before the newest event, if all between is plain.

        Returns the step reached. Only for an estimator that `forgets` what came before an event.
        """
        if not self._plain or not self.messages or self.spans or step > self._unfolded:
            return step
        if len(self.messages) > 1:
            _, before, numbers, _ = self.messages[-2]
            assert isinstance(numbers, bytes)
            self.keyframe = self._keyframe(before + self.witness.offset, numbers)
        del self.messages[:-1]
        self._unfolded = self.messages[0].step + self.witness.offset - 1
        return self._unfolded

    def _unfold(self, message: Event | Notice) -> None:
        _, step, body, dropouts = message
        step += self.witness.offset
        last_quiet = step - 1 if isinstance(body, bytes) else step
        # A sensor that missed its heartbeat, or had paused, was not watching: it proves nothing.
        watched = step - self._unfolded <= self._longest and not self._paused
        quiet = _SILENT if watched and self._can_be_silent and self.keyframe else _UNKNOWN
        present = everything = self._everything
        for back, length, mask in dropouts:
            first = step - back
            self._extend(quiet, first - 1, everything)
            self._extend(quiet if mask else _UNKNOWN, min(first + length - 1, last_quiet), mask)
            if length > back:
                present = mask
        self._extend(quiet, last_quiet, everything)
        if isinstance(body, bytes):
            previous, self.keyframe = self.keyframe, self._keyframe(step, body)
            self._unfolded, self._paused, self.present = step, False, present
            span = Span(_MEASURED, step, step, present, self.keyframe, self.witness, previous)
            self.spans.append(span)
        else:
            self._paused |= body == Reason.PAUSED
            self.present = next(
                (s.present for s in reversed(self.spans) if s.present), self.present
            )

    def _keyframe(self, step: int, numbers: bytes) -> Keyframe:
        if self._packing is not None:
            state = np.frombuffer(numbers)
            return Keyframe(step, self.witness.contract.model.H.dot(state), state)
        values = self._rounding.unpack(numbers)
        return Keyframe(step, values[: self._m], values[self._m :])

    def _extend(self, status: Status, last: int, present: int) -> None:
        if last > self._unfolded:
            first, self._unfolded = self._unfolded + 1, last
            self.spans.append(Span(status, first, last, present, self.keyframe, self.witness))

    def _check(self, message: Event | Notice, previous: int) -> None:
        step, event = message.step, isinstance(message, Event)
        if step < previous or (event and step == previous):
            raise PeerError("bad step", f"step {step} does not follow step {previous}")
        if step - previous > MAX_JUMP:
            raise PeerError("bad step", f"a jump of {step - previous} steps is over {MAX_JUMP}")
        if isinstance(message, Event) and len(message.numbers) not in self._sizes:
            if self._packing is not None:
                raise PeerError("bad event", "under its contract, events come in packets")
            raise PeerError("bad event", f"an event holds {self._rounding.count} numbers")
        for back, length, present in message.dropouts:
            first, last = step - back, step - back + length - 1
            empty_event = event and last == step and not present
            if not previous < first <= last <= step or present >= self._everything or empty_event:
                raise PeerError("bad event", "dropouts must lie in order since the last message")
            previous = last
