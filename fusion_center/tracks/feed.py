"""Turns one sensor's messages, in sequence, into spans. This is where silence is proved."""

import operator
from collections import deque

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from protocol.encoding.codec import Burst
from protocol.encoding.messages import Event, Numbered, Reason
from protocol.errors import PeerError
from protocol.limits import MAX_JUMP

_MEASURED, _SILENT, _UNKNOWN = Status.MEASURED, Status.SILENT, Status.UNKNOWN


class Feed:
    """Messages wait in their packed form until `unfold`, as a track may never need most."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        self.step = -1  # the sensor's last confirmed step
        self.spans: deque[Span] = deque()
        self.keyframe: Keyframe | None = None  # as of the last unfolded message
        self.messages: list[Numbered] = []
        self.runs = 0  # dropouts within `messages`
        self.missing = 0  # steps with no reading at all
        self._plain = True  # whether `messages` holds only timely events with no dropouts
        self._unfolded = witness.offset - 1
        contract = witness.contract
        self._rounding, self._sizes = contract.rounding, contract.rounding.sizes
        self._m, self._everything = contract.model.m, contract.model.everything
        self._can_be_silent = contract.trigger is not None
        self._longest = contract.max_silence + 1 if contract.max_silence else MAX_JUMP
        self._paused = False  # as of the last unfolded message

    def add(self, message: Numbered) -> None:
        """Take the message that directly follows the last one. Raises `PeerError`."""
        _, step, body, dropouts = message
        if (
            dropouts
            or type(body) is not bytes
            or not 0 < step - self.step <= self._longest
            or len(body) not in self._sizes
        ):
            self._check(message, self.step)
            self._plain = False
            self.runs += len(dropouts)
            self.missing += sum(length for _, length, present in dropouts if not present)
        self.step = step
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
        event = isinstance(message, Event)
        lost_to = message.step - 1 if event else message.step
        own = [(0, 1, mask) for back, length, mask in message.dropouts if event and length > back]
        message = message._replace(dropouts=tuple(own))
        self._check(message, max(lost_to, self.step))
        self.unfold()
        if self.witness.midway and self.step < 0:
            self._unfolded = lost_to + self.witness.offset  # not lost, only left in the recording
        self.keyframe, self.step = None, lost_to
        self._extend(_UNKNOWN, lost_to + self.witness.offset, 0)
        self.add(message)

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

    def _unfold(self, message: Numbered) -> None:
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
            self._unfolded, self._paused = step, False
            span = Span(_MEASURED, step, step, present, self.keyframe, self.witness, previous)
            self.spans.append(span)
        elif body == Reason.PAUSED:
            self._paused = True

    def _keyframe(self, step: int, numbers: bytes) -> Keyframe:
        values = self._rounding.unpack(numbers)
        return Keyframe(step, values[: self._m], values[self._m :])

    def _extend(self, status: Status, last: int, present: int) -> None:
        if last > self._unfolded:
            first, self._unfolded = self._unfolded + 1, last
            self.spans.append(Span(status, first, last, present, self.keyframe, self.witness))

    def _check(self, message: Numbered, previous: int) -> None:
        step, event = message.step, isinstance(message, Event)
        if step < previous or (event and step == previous):
            raise PeerError("bad step", f"step {step} does not follow step {previous}")
        if step - previous > MAX_JUMP:
            raise PeerError("bad step", f"a jump of {step - previous} steps is over {MAX_JUMP}")
        if isinstance(message, Event) and len(message.numbers) not in self._sizes:
            raise PeerError("bad event", f"an event holds {self._rounding.count} numbers")
        for back, length, present in message.dropouts:
            first, last = step - back, step - back + length - 1
            empty_event = event and last == step and not present
            if not previous < first <= last <= step or present >= self._everything or empty_event:
                raise PeerError("bad event", "dropouts must lie in order since the last message")
            previous = last
