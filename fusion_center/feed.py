"""Turns one sensor's messages, in sequence, into spans. This is where silence is proved."""

import operator
from collections import deque

from fusion_center.evidence import Keyframe, Span, Status, Witness
from protocol.codec import Burst
from protocol.errors import PeerError
from protocol.limits import MAX_JUMP
from protocol.messages import Event, Numbered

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
        self._plain = True  # whether `messages` holds only events with no dropouts
        self._unfolded = witness.offset - 1
        contract = witness.contract
        self._rounding, self._sizes = contract.rounding, contract.rounding.sizes
        self._m, self._everything = contract.model.m, contract.model.everything
        self._can_be_silent = contract.trigger is not None

    def add(self, message: Numbered) -> None:
        """Take the message that directly follows the last one. Raises `PeerError`."""
        _, step, body, dropouts = message
        if (
            dropouts
            or type(body) is not bytes
            or not 0 < step - self.step <= MAX_JUMP
            or len(body) not in self._sizes
        ):
            self._check(message, self.step)
            self._plain = False
            self.runs += len(dropouts)
            self.missing += sum(length for _, length, present in dropouts if not present)
        self.step = step
        self.messages.append(message)

    def add_burst(self, burst: Burst) -> bool:
        """`add` for each event, unless it would object to one: then nothing, and False."""
        jumps = list(map(operator.sub, burst.steps, (self.step, *burst.steps)))
        sized = all(size in self._sizes for size in set(map(len, burst.numbers)))
        if not sized or min(jumps) <= 0 or max(jumps) > MAX_JUMP:
            return False
        self.step = burst.steps[-1]
        self.messages += burst.events()
        return True

    def add_after_gap(self, message: Numbered) -> None:
        """Take a message whose predecessors are lost: the steps before it are unknown.

        So are the steps after it, until an event brings a reference to judge silence by.
        """
        event = isinstance(message, Event)
        lost_to = message.step - event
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
        offset, everything = self.witness.offset, self._everything
        for _, step, body, dropouts in self.messages:
            step += offset
            event = isinstance(body, bytes)
            last_quiet, present = step - event, everything
            for back, length, mask in dropouts:
                self._quiet(step - back - 1, everything)
                self._quiet(min(step - back + length - 1, last_quiet), mask)
                if length > back:
                    present = mask
            self._quiet(last_quiet, everything)
            if isinstance(body, bytes):
                values = self._rounding.unpack(body)
                self.keyframe = Keyframe(step, values[: self._m], values[self._m :])
                self._extend(_MEASURED, step, present)
        self.messages.clear()
        self._plain, self.runs = True, 0

    def leap(self, step: int) -> int:
        """From the track's `step`, skip to just before the newest event, if all between is plain.

        Returns the step reached. Only for an estimator that `forgets` what came before an event.
        """
        if not self._plain or not self.messages or self.spans or step > self._unfolded:
            return step
        del self.messages[:-1]
        self._unfolded = self.messages[0].step + self.witness.offset - 1
        return self._unfolded

    def _quiet(self, last: int, present: int) -> None:
        proved = present and self.keyframe is not None and self._can_be_silent
        self._extend(_SILENT if proved else _UNKNOWN, last, present)

    def _extend(self, status: Status, last: int, present: int) -> None:
        if last > self._unfolded:
            first, self._unfolded = self._unfolded + 1, last
            self.spans.append(Span(status, first, last, present, self.keyframe, self.witness))

    def _check(self, message: Numbered, previous: int) -> None:
        step, event = message.step, isinstance(message, Event)
        if step < previous + event:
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
