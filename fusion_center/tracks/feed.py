"""Turns one sensor's messages, in sequence, into spans. This is where silence is proved.

The paper's receiver knows γ on every step. Over a real link, a step without a message may also mean
a lost message or a dead sensor. So a step counts as silent, γ = 0, only if it lies between two
messages with consecutive sequence numbers, and the sensor had a reading on it.
"""

import operator
from collections import deque

import numpy as np

from fusion_center.estimators.drawing import Drawing
from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from protocol.encoding.codec import Burst
from protocol.encoding.messages import Event, Notice, Numbered, Packet, Reason
from protocol.encoding.packets import Entry, unpack
from protocol.errors import PeerError
from protocol.limits import MAX_JUMP
from protocol.packing import Cells
from protocol.values import Array

_MEASURED, _SILENT, _UNKNOWN = Status.MEASURED, Status.SILENT, Status.UNKNOWN
_new = tuple.__new__  # makes a named tuple from all its fields, in half the time of its constructor


class Feed:
    """`add` queues a message as it came, and `unfold` turns the queued messages into spans.

    The two are apart because a track whose history nobody reads needs only its newest event.
    """

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        self.step = -1  # the sensor's last confirmed step
        self.spans: deque[Span] = deque()
        self.keyframe: Keyframe | None = None  # as of the last unfolded message
        self.messages: list[Event | Notice] = []  # a packet adds each of its entries
        self.runs = 0  # dropouts and vertices within `messages`
        self._drawings: dict[int, Drawing] = {}  # by the step of the event in `messages`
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
            self._add_entries(message.seq, entries)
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

    def _unpack(self, packet: Packet) -> tuple[int, list[Entry]]:
        """The step before a packet, and its entries, whose order the codec has checked."""
        if self._packing is None:
            raise PeerError("bad packet", "the sensor's contract has no packing")
        return unpack(self.witness.contract, packet)

    def _state(self, cells: Cells) -> Array:
        globe, frame = self.witness.contract.globe, self.witness.frame
        assert self._packing is not None
        return globe.state(cells, frame) if globe and frame else self._packing.state(cells)

    def _add_entries(self, seq: int, entries: list[Entry]) -> None:
        for step, body, dropouts, polylines in entries:
            if isinstance(body, Reason):
                self._append(Notice(seq, step, body, dropouts))
                continue
            state = self._state(body)
            self._append(Event(seq, step, state.tobytes(), dropouts))
            if polylines:
                witness = self.witness
                self._drawings[step] = Drawing(witness.contract, witness.frame, polylines, state)
                self.runs += sum(len(polyline.backs) for polyline in polylines if polyline)
                self._plain = False

    def _append(self, message: Event | Notice) -> None:
        late = message.step - self.step > self._longest
        if message.dropouts or late or isinstance(message, Notice):
            self._note_unusual(message)
        self.step = message.step
        self.messages.append(message)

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
        if isinstance(message, Packet):
            self._add_packet_after_gap(message)
            return
        event = isinstance(message, Event)
        lost_to = message.step - 1 if event else message.step
        own = [(0, 1, mask) for back, length, mask in message.dropouts if event and length > back]
        message = message._replace(dropouts=tuple(own))
        self._check(message, lost_to)
        self._lose(lost_to, 0)
        self._append(message)

    def _add_packet_after_gap(self, packet: Packet) -> None:
        previous, (first, *rest) = self._unpack(packet)
        if self.witness.contract.one_way is not None or first.polylines:
            self._lose(previous, self._everything)  # the sensor went on reading, as far as is known
        elif isinstance(first.body, Reason):
            self._lose(first.step, 0)
            first = first._replace(dropouts=())
        else:
            self._lose(first.step - 1, 0)
            first = first.alone()
        self._add_entries(packet.seq, [first, *rest])

    def _lose(self, lost_to: int, present: int) -> None:
        """Mark the steps up to `lost_to` as unknown."""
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
        """Add spans for the steps since the last message, and then one for an event itself."""
        _, step, body, dropouts = message
        drawing = self._drawings.pop(step, None) if self._drawings else None
        step += self.witness.offset
        last_quiet = step - 1 if isinstance(body, bytes) else step
        # A sensor that missed its heartbeat, or had paused, was not watching: it proves nothing.
        watched = step - self._unfolded <= self._longest and not self._paused
        quiet = _SILENT if watched and self._can_be_silent and self.keyframe else _UNKNOWN
        if drawing is not None:  # polylines give these steps, whatever came before them
            assert isinstance(body, bytes)
            quiet, self.keyframe = _SILENT, self._keyframe(step, body)
        present = everything = self._everything
        for back, length, mask in dropouts:
            first = step - back
            self._extend(quiet, first - 1, everything, drawing)
            last = min(first + length - 1, last_quiet)
            self._extend(quiet if mask else _UNKNOWN, last, mask, drawing)
            if length > back:
                present = mask
        self._extend(quiet, last_quiet, everything, drawing)
        if isinstance(body, bytes):
            previous = self.keyframe if drawing is None else None
            self.keyframe = self._keyframe(step, body)
            self._unfolded, self._paused, self.present = step, False, present
            span = (
                _MEASURED,
                step,
                step,
                present,
                self.keyframe,
                self.witness,
                previous,
                0.0,
                None,
            )
            self.spans.append(_new(Span, span))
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
        return _new(Keyframe, (step, values[: self._m], values[self._m :]))

    def _extend(
        self, status: Status, last: int, present: int, drawing: Drawing | None = None
    ) -> None:
        """Add a span for the steps up to `last` that have none yet."""
        if last > self._unfolded:
            first, self._unfolded = self._unfolded + 1, last
            span = (status, first, last, present, self.keyframe, self.witness, None, 0.0, drawing)
            self.spans.append(_new(Span, span))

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
