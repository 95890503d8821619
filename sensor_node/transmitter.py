"""The transmitter: takes one reading a step, and returns the messages to send. No I/O."""

import copy
import math

import numpy as np

from protocol import gains
from protocol.angles import Unwrapper
from protocol.coasting import coasting
from protocol.contract import Contract
from protocol.encoding.messages import Dropouts, Event, Notice, Numbered, Reason
from protocol.encoding.packets import Entry
from protocol.limits import MAX_DROPOUTS, MAX_JUMP
from protocol.model import components
from protocol.packing import Cells
from protocol.tolerance import Tolerance
from protocol.values import Array
from sensor_node.holder import Holder

DEFAULT_MAX_DROPOUT = 10


class Transmitter:
    """The local Kalman filter, the predictor and the trigger of one sensor.

    A dropout is announced once it has lasted `max_dropout` steps. Where the contract says so,
    events and notices are held, and leave in packets.
    """

    def __init__(
        self, contract: Contract, rng: np.random.Generator, max_dropout: int = DEFAULT_MAX_DROPOUT
    ) -> None:
        model = contract.model
        self.contract = contract
        self.step = -1  # the last step taken
        self.events = 0
        self.missing = 0  # steps with no reading at all
        self.estimate = model.prior_mean
        self._rng, self._max_dropout = rng, max_dropout
        self._model, self._trigger, self._predicts = model, contract.trigger, contract.predicts
        self._everything = model.everything
        self._unwrapper = Unwrapper(model.angle_rows) if model.angles else None
        self._stage = gains.start(model)
        self._anchor = self._predicts.anchor(model.H @ self.estimate, self.estimate)
        self._seq = 0
        self._gap = contract.longest_silence
        self._holder = None if contract.holding is None else Holder(contract)
        self._spoke = -1  # the step of the last message
        self._must_send = True
        self.paused = False
        self._last_reading = -1
        self._most_runs = MAX_DROPOUTS  # of dropouts, after which it speaks
        self._dropouts: list[list[int]] = []  # first step, length, components present

    def push(self, reading: Array) -> list[Numbered]:
        """Take the next step's reading (m,), with NaN for each missing component."""
        if self._unwrapper is not None:
            reading = self._unwrapper.take(reading)
        if any(map(math.isnan, reading.tolist())):
            return self._push_partial(reading)
        self._stage = stage = self._stage.after(self._everything)
        self.estimate = stage.estimate(self.estimate, reading)
        self._anchor = anchor = self._predicts.advance(self._anchor)
        self._last_reading = self.step = self.step + 1
        if (
            self._must_send
            or self.step - self._spoke >= self._gap
            or self._trigger is None
            or self._trigger.fires_once(reading - self._predicts.reference(anchor), self._rng)
        ):
            return self._fire(reading, self._everything)
        return [] if self._holder is None else self._hold(self._holder, reading, self._everything)

    def skip(self, steps: int) -> list[Numbered]:
        """Pass `steps` steps that have no reading."""
        messages: list[Numbered] = []
        end = self.step + steps
        while self.step < end:
            announce_at = self._last_reading + self._max_dropout
            due = self._spoke + MAX_JUMP
            if not self.paused:
                due = min(self._spoke + self._gap, announce_at)
            leaves = end if self._holder is None else int(min(end, self._holder.due_at))
            self._coast(max(1, min(leaves, due) - self.step))
            if self.step >= announce_at and not self.paused:
                messages += self.pause()
            elif self.step >= due or len(self._dropouts) >= self._most_runs:
                messages += self._notify(Reason.PAUSED if self.paused else Reason.ALIVE)
            elif self._holder is not None:
                messages += self._release_if_due(self._holder)
        return messages

    def wait(self, idle: int) -> list[Numbered]:
        """`idle` steps' time has passed without a step: send what has been held long enough."""
        if self._holder is None or not self._holder.holds:
            return []
        return self._release_if_due(self._holder, idle)

    def pause(self) -> list[Numbered]:
        """Announce that readings have stopped coming. The next one is then sent for certain."""
        if self.paused:
            return []
        self.paused = self._must_send = True
        return self._notify(Reason.PAUSED)

    def finish(self) -> list[Numbered]:
        """All that is held, and the last word, which confirms the trailing silent steps."""
        return [*self.flush(), self._notice(Reason.ENDED)]

    def flush(self) -> list[Numbered]:
        """All that is held, whether due or not. It says nothing of the steps since."""
        return [] if self._holder is None else self._release(self._holder)

    def parting(self) -> list[Numbered]:
        """What `finish` would return now. The transmitter goes on as it was."""
        twin = copy.copy(self)
        twin._dropouts, twin._holder = list(self._dropouts), self._holder and self._holder.copy()
        return twin.finish()

    def _push_partial(self, reading: Array) -> list[Numbered]:
        present = sum(1 << i for i, value in enumerate(reading.tolist()) if value == value)
        if not present:
            return self.skip(1)
        rows = components(present)
        self._stage = stage = self._stage.after(present)
        self.estimate = stage.estimate(self.estimate, reading[rows])
        self._anchor = self._predicts.advance(self._anchor)
        self._note_dropout(1, present)
        self._last_reading = self.step
        reference = self._predicts.reference(self._anchor)
        if (
            self._must_send
            or self.step - self._spoke >= self._gap
            or len(self._dropouts) >= self._most_runs
            or self._trigger is None
            or self._trigger.restricted(present).fires_once((reading - reference)[rows], self._rng)
        ):
            # A missing component's slot carries its reference, so the event stays complete.
            return self._fire(np.where(np.isnan(reading), reference, reading), present)
        return [] if self._holder is None else self._hold(self._holder, reading, present)

    def _coast(self, steps: int) -> None:
        self._stage = self._stage.coasted(steps)
        self.estimate = coasting(self._model).means(self.estimate, steps, 1)[0]
        self._anchor = self._predicts.ahead(self._anchor, steps, 1)[0]
        self.missing += steps
        self._note_dropout(steps, 0)

    def _note_dropout(self, steps: int, present: int) -> None:
        runs = self._dropouts
        if runs and runs[-1][2] == present and runs[-1][0] + runs[-1][1] == self.step + 1:
            runs[-1][1] += steps
        else:
            runs.append([self.step + 1, steps, present])
        self.step += steps

    def _fire(self, reading: Array, present: int) -> list[Numbered]:
        if (holder := self._holder) is None:
            return [self._event(reading, present)]
        self._short_event(holder, reading, present)
        leaves = holder.due_at <= self.step or holder.strays(self.step, reading, present)
        return self._release(holder) if leaves else []

    def _hold(self, holder: Holder, reading: Array, present: int) -> list[Numbered]:
        """The trigger is silent. If a packet leaves all the same, this step is its last event."""
        if holder.due_at <= self.step or holder.strays(self.step, reading, present):
            self._short_event(holder, reading, present)
            return self._release(holder)
        return []

    def _short_event(self, holder: Holder, reading: Array, present: int) -> None:
        y = reading if present == self._everything else reading[components(present)]
        self._add_event(holder, *self._rounded(y, present))

    def _rounded(self, y: Array, present: int) -> tuple[Cells, Array]:
        packing, trigger = self.contract.packing, self._trigger
        assert packing is not None and trigger is not None
        state = packing.rounded(self.estimate, y, self._stage.H, trigger.restricted(present))
        return packing.cells(state), state

    def _add_event(self, holder: Holder, cells: Cells, state: Array) -> None:
        holder.add(Entry(self.step, cells, self._speak()), urgent=self._must_send)
        self._anchor = state
        self._must_send = self.paused = False
        self.events += 1

    def _notify(self, reason: Reason) -> list[Numbered]:
        if (holder := self._holder) is None:
            return [self._notice(reason)]
        holder.add(Entry(self.step, reason, self._speak()), urgent=reason is Reason.PAUSED)
        return self._release_if_due(holder)

    def _release_if_due(self, holder: Holder, idle: int = 0) -> list[Numbered]:
        """With no reading at hand, a notice tells the center on which step the packet leaves."""
        if holder.due_at > self.step + idle:
            return []
        if self._spoke < self.step:
            reason = Reason.PAUSED if self.paused else Reason.ALIVE
            holder.add(Entry(self.step, reason, self._speak()))
        return self._release(holder, idle)

    def _release(self, holder: Holder, idle: int = 0) -> list[Numbered]:
        packets = holder.release(self._anchor, self.step, paused=self.paused, idle=idle)
        self._seq = holder.seq
        return [*packets]

    def _event(self, reading: Array, present: int) -> Event:
        numbers, sent = self._packed(reading, present)
        m = len(reading)
        self._anchor = self._predicts.anchor(sent[:m], sent[m:])
        self._must_send = self.paused = False
        self.events += 1
        seq, dropouts = self._number()
        return Event(seq, self.step, numbers, dropouts)

    def _packed(self, reading: Array, present: int) -> tuple[bytes, Array]:
        """An event's numbers, and their values as the center will read them."""
        pack, values = self.contract.rounding.pack, reading.tolist()
        if not self.contract.contents.state:
            return pack(values)
        numbers, sent = pack(values + self.estimate.tolist())
        if not isinstance(self._trigger, Tolerance):
            return numbers, sent
        tolerance, H = self._trigger.restricted(present), self._stage.H
        rounded = sent[len(values) :]
        y = reading if present == self._everything else reading[components(present)]
        if tolerance.holds(rounded, y, H):
            return numbers, sent
        return pack(values + tolerance.pulled(rounded, y, H).tolist())

    def _notice(self, reason: Reason) -> Notice:
        seq, dropouts = self._number()
        return Notice(seq, self.step, reason, dropouts)

    def _number(self) -> tuple[int, Dropouts]:
        self._seq += 1
        return self._seq - 1, self._speak()

    def _speak(self) -> Dropouts:
        """This step has an event or a notice. Returns the dropouts for it to carry."""
        dropouts = self._untold()
        self._dropouts.clear()
        self._spoke = self.step
        return dropouts

    def _untold(self) -> Dropouts:
        """The dropouts since the last event or notice, counted back from this step."""
        return tuple([(self.step - first, length, mask) for first, length, mask in self._dropouts])
