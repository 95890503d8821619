"""The transmitter of the paper's section III-F: filter, predict, trigger. No I/O."""

import math

import numpy as np

from protocol.columns.guard import Guard
from protocol.contract import Contract
from protocol.encoding.messages import Dropouts, Numbered, Reason
from protocol.filters import local_filter
from protocol.geo.angles import Unwrapper, shortest
from protocol.geo.frame import Frame
from protocol.limits import MAX_JUMP
from protocol.model import components
from protocol.values import Array
from sensor_node import shared_steps
from sensor_node.dropouts import DropoutRuns
from sensor_node.encoders import encoder_for
from sensor_node.encoders.base import RawEvent
from sensor_node.encoders.silence import silent_steps
from sensor_node.parking import WINDOW, Parking

DEFAULT_MAX_DROPOUT = 10
FEWEST_REPEATS = 16  # steps; `push` takes fewer more quickly than `repeat` does


class Transmitter:
    """Takes one reading a step, decides which steps are events, and returns the messages to send.

    Its `encoder` makes those messages, and may hold them for a later step. A dropout is announced
    once it has lasted `max_dropout` steps.

    Positions are in metres on the map of `frame`. `boot` helps a center to tell two runs apart
    where packets carry no time: give any number that differs from one start to the next.
    """

    def __init__(
        self,
        contract: Contract,
        rng: np.random.Generator,
        max_dropout: int = DEFAULT_MAX_DROPOUT,
        frame: Frame | None = None,
        boot: int = 0,
    ) -> None:
        model = contract.model
        self.contract = contract
        self.encoder = encoder_for(contract, frame, boot)
        self.parking = Parking.of(contract, frame)
        self.guard: Guard | None = None  # keeps the promises of named columns
        if contract.columns is not None and contract.packing is not None:
            self.guard = Guard(contract.columns, model, contract.packing)
        self.step = -1  # the last step taken
        self.events = 0
        self.missing = 0  # steps with no reading at all
        self.oversize = 0  # readings whose event was too long for any packet
        self.paused = False
        self._rng, self._max_dropout = rng, max_dropout
        self._everything, self._longest_silence = model.everything, contract.longest_silence
        self._unwrapper = Unwrapper(model.angle_rows) if model.angles else None
        self._filter, self._difference = local_filter(model), model.difference
        self._predictor, self._trigger = self.encoder.predictor, self.encoder.trigger
        self._observes = self.encoder.observes
        self._anchor = self._predictor.anchor(model.read(self.estimate), self.estimate)
        self._last_reading = -1
        self._last_entry = -1  # the step of the last event or notice
        self._event_due = 0  # from this step on, a reading is an event whatever the trigger says
        self._urgent = True  # whether that event must not be held
        self._is_shared = False  # whether the reading at hand is the middle of several rows
        self._dropouts = DropoutRuns()

    @property
    def estimate(self) -> Array:
        """The local filter's, after the last step. The filter goes on from one that is set."""
        return self._filter.estimate

    @estimate.setter
    def estimate(self, state: Array) -> None:
        self._filter.estimate = state

    @property
    def left_out(self) -> int:
        """How often steps have become unknown for want of room in a packet."""
        return self.encoder.left_out

    def push(self, reading: Array) -> list[Numbered]:
        """Take the next step's reading (m,), with NaN for each missing component.

        Where several rows share the step, give them all (j, m), with the step's own row first.
        """
        if reading.ndim == 2:
            return self._push_shared(reading)
        if self._unwrapper is not None:
            reading = self._unwrapper.take(reading)
        # `present` has a bit for each component that was read, and y holds only those.
        present, y, rows = self._everything, reading, None
        if math.isnan(sum(reading.tolist())):
            present = sum(1 << i for i, value in enumerate(reading.tolist()) if value == value)
            if not present:
                return self.skip(1)
            y = reading[rows := components(present)]
            self._note_dropout(self.step + 1, 1, present)
        self._last_reading = self.step = step = self.step + 1

        # The local filter, which sees every reading: eqs. (10) and (11) with γ = 1.
        self._filter.take(y, present)

        # The reference c, which the center can predict too: section III-D.
        self._anchor = anchor = self._predictor.advance(self._anchor)
        reference = self._predictor.reference(anchor)

        # The decision γ on z = y - c: eq. (4), which for a tolerance is eq. (3).
        trigger, z = self._trigger, self._difference(reading, reference)
        if rows is not None:
            trigger, z = trigger and trigger.restricted(present), z[rows]
        fires = step >= self._event_due or trigger is None or trigger.fires_once(z, self._rng)

        if self.parking is not None:
            self.parking.note(step, reading)

        # Beyond the paper: the encoder and the named columns may each ask for an extra event.
        if self._observes:
            fires |= self.encoder.observe(step, reading, present)
        if (guard := self.guard) is not None:
            if guard.crossed(reading):
                fires = self._urgent = True
            elif not (fires := fires or guard.wants_event(reading, reference)):
                guard.note(reading, reference)
        return self._event(reading, present, reference) if fires else []

    def repeat(self, reading: Array, most: int) -> int:
        """The reading just pushed also stands on the next `most` steps: pass those that are silent.

        Returns how many it has passed, which may be none. Push the reading again for the next.
        """
        step, trigger, contract = self.step, self._trigger, self.contract
        most = min(most, self._event_due - step - 1)
        if most < FEWEST_REPEATS or self._last_entry == step or not self._filter.settled:
            return 0  # a settled filter also shows that the step had a whole reading
        if trigger is None or not (trigger.deterministic and contract.predicts.follows_model):
            return 0
        if self._unwrapper is not None:
            reading = self._unwrapper.take(reading)
        most = self.encoder.can_miss(step, reading, most)
        steps = silent_steps(
            reading, self._anchor, most, self._predictor, trigger, contract.columns
        )
        if steps > 0:
            self._filter.repeat(reading, steps)
            self._anchor = self._predictor.ahead(self._anchor, steps, 1)[0]
            self._last_reading = self.step = step + steps
            if self.guard is not None:
                self.guard.note(reading, self._predictor.reference(self._anchor))
            if self.parking is not None:
                for passed in range(step + 1, self.step + 1)[-WINDOW:]:
                    self.parking.note(passed, reading)
        return max(steps, 0)

    def request_event(self, *, urgent: bool = False) -> None:
        """Make the next reading an event. An extra event breaks no promise, so any cause will do.

        An urgent one leaves at once even where events are held, as far as `min_interval` allows.
        """
        self._event_due = 0
        self._urgent |= urgent

    def skip(self, steps: int) -> list[Numbered]:
        """Pass `steps` steps that have no reading."""
        messages: list[Numbered] = []
        end = self.step + steps
        while self.step < end:
            pause_at = self._last_reading + self._max_dropout
            notice_at = self._last_entry + MAX_JUMP
            if not self.paused:
                notice_at = min(self._last_entry + self._longest_silence, pause_at)
            self._coast(max(1, int(min(end, notice_at, self.encoder.due_at)) - self.step))
            if self.step >= pause_at and not self.paused:
                messages += self.pause()
                continue
            if self.step >= notice_at or len(self._dropouts) >= self.encoder.max_dropouts:
                self._notice()
            messages += self._release_if_due()
        return messages

    def wait(self, idle: int) -> list[Numbered]:
        """`idle` steps' time has passed without a step: send what has been held long enough."""
        return self._release_if_due(idle) if self.encoder.holds else []

    def pause(self) -> list[Numbered]:
        """Announce that readings have stopped coming. The next one is then sent for certain."""
        if self.paused:
            return []
        self.paused = True
        self._notice()
        self.request_event(urgent=True)
        return self._release_if_due()

    def refused(self) -> None:
        """The last message could not be sent, and nothing will resend it: the next one makes up."""
        self.encoder.refused()
        self.request_event(urgent=True)

    def flush(self) -> list[Numbered]:
        """All that is held, whether due or not. It says nothing of the steps since."""
        return self.encoder.release(self.step)

    def finish(self) -> list[Numbered]:
        """All that is held, and the closing notice, which confirms the trailing silent steps."""
        return self.encoder.finish(self.step, self._take_notice_dropouts())

    def preview_finish(self) -> list[Numbered]:
        """What `finish` would return now. The transmitter goes on as it was."""
        return self.encoder.copy().finish(self.step, self._dropouts.counted_back(self.step))

    parting = preview_finish  # its name in earlier releases

    def _push_shared(self, rows: Array) -> list[Numbered]:
        contract, predictor = self.contract, self._predictor
        if not shared_steps.promises_tolerance(contract) or not (abs(rows - rows[0]) > 0).any():
            return self.push(rows[0])
        if (reading := shared_steps.middle(contract, rows)) is None:
            return self.skip(1)
        reference = predictor.reference(predictor.advance(self._anchor))
        if not shared_steps.covers(contract, reference, rows):
            self.request_event()
        self.encoder.note_rows(shortest(rows - reading, contract.model.angle_rows))
        self._is_shared = True
        try:
            return self.push(reading)
        finally:
            self._is_shared = False

    def _event(self, reading: Array, present: int, reference: Array) -> list[Numbered]:
        """γ = 1: give the encoder the reading and the estimate, and predict from what it sends."""
        encoder, guard, step = self.encoder, self.guard, self.step
        state = self._filter.estimate
        if self.parking is not None:
            if (at_rest := self.parking.after_jump(step, state)) is not None:
                self.estimate = state = at_rest
            state = self.parking.state_to_send(step, state)
        if self._is_shared:
            state = shared_steps.centred(self.contract, state, reading)
        if guard is not None:
            state = guard.keyframe(state, reading)
        y = reading
        if present != self._everything:
            y = np.where(np.isnan(reading), reference, reading)
        dropouts = self._dropouts.counted_back(step) if self._dropouts else ()
        anchor = encoder.add_event(
            RawEvent(step, y, present, state, self._filter.H, dropouts, self._urgent)
        )
        self._trigger = encoder.trigger
        if anchor is None:
            self._drop_reading(present)
        else:
            self._anchor = anchor
            self._urgent = self.paused = False
            self._last_entry, self._event_due = step, step + self._longest_silence
            self._dropouts.clear()
            self.events += 1
            if guard is not None:
                guard.note(reading, self._predictor.reference(anchor))
        return encoder.release(step) if encoder.due_at <= step else []

    def _drop_reading(self, present: int) -> None:
        """No packet has room for this step's event, so the step counts as one with no reading."""
        self.oversize += 1
        if present != self._everything:
            self._dropouts.remove_last_step()
        self._note_dropout(self.step, 1, 0)
        announced, self.paused = self.paused and not self.encoder.holds, True
        if not announced:
            self._notice()
        self.request_event(urgent=True)

    def _notice(self) -> None:
        """Add a message without a reading: a heartbeat, or the announcement of a pause."""
        reason = Reason.PAUSED if self.paused else Reason.ALIVE
        self.encoder.add_notice(self.step, reason, self._take_notice_dropouts())

    def _take_notice_dropouts(self) -> Dropouts:
        """This step has a notice. Returns the dropouts for it to carry."""
        dropouts = self._dropouts.counted_back(self.step)
        self._dropouts.clear()
        self._last_entry = self.step
        if self._event_due:  # a notice does not stand in for an event that was requested
            self._event_due = self.step + self._longest_silence
        return dropouts

    def _release_if_due(self, idle: int = 0) -> list[Numbered]:
        if self.encoder.due_at > self.step + idle:
            return []
        if self._last_entry < self.step:
            self._notice()  # a packet's last entry tells the center on which step it left
        return self.encoder.release(self.step, idle)

    def _coast(self, steps: int) -> None:
        """Predict over steps that have no reading."""
        self._filter.coast(steps)
        self._anchor = self._predictor.ahead(self._anchor, steps, 1)[0]
        self._note_dropout(self.step + 1, steps, 0)
        self.missing += steps
        self.step += steps

    def _note_dropout(self, first: int, steps: int, present: int) -> None:
        runs, last = self._dropouts, first + steps - 1
        runs.add(first, steps, present)
        if present and len(runs) >= self.encoder.max_dropouts:
            self.request_event()
        if self._observes:
            self.encoder.note_dropouts(last, runs.counted_back(last))


class OneWayTransmitter(Transmitter):
    """For a program that sends one-way packets itself.

    All that it returns are `Packet`s: `bits` goes on the air, and `step` is its time. Its trigger
    is deterministic, so it takes no random generator.
    """

    def __init__(
        self,
        contract: Contract,
        max_dropout: int = DEFAULT_MAX_DROPOUT,
        frame: Frame | None = None,
        boot: int = 0,
    ) -> None:
        super().__init__(contract, np.random.default_rng(0), max_dropout, frame, boot)
