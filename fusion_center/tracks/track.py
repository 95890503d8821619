"""One target, the sensors that watch it, and its confirmed and live estimates. No I/O."""

from collections import deque

from fusion_center.clock.estimate import ClockStretch
from fusion_center.clock.running import DeviceClock
from fusion_center.estimators import Choice, choose
from fusion_center.estimators.evidence import Span, Status
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.tracks.alignment import Alignment
from fusion_center.tracks.cursor import Cursor
from fusion_center.tracks.estimates import Block
from fusion_center.tracks.session import Era, Session
from fusion_center.tracks.timetable import Increasing, Placement, checked, dated
from protocol.encoding.messages import Hello, goes_on_from
from protocol.errors import InputError, WrongClockError
from protocol.limits import BUSY_QUEUE, MAX_JUMP, MAX_SENSORS_PER_TRACK

TURNS = 16  # of about 1 ms each, before another track is served
LIVE_TURNS = 64
LAST_STEP = 2**60  # a recording holds 64-bit integers
SKEW = 2  # steps by which the clocks of a track's sensors may seem to differ


class Track:
    """One era of a track. Another begins when a sensor returns with a new model."""

    def __init__(self, first_hello: Hello, era: Era, choice: Choice, seed: int) -> None:
        self.name, self.era = first_hello.track, era
        self.alignment = Alignment(first_hello, era.first_step)
        self.sessions: list[Session] = []
        self._choice = choice
        self.confirmed = self.alignment.cursor(choose(choice, [first_hello.contract]), seed)
        self.told = -1  # the last step that an earlier center on this recording has published
        self.earlier: deque[Track] = deque()  # past eras that may have steps left to confirm
        self._live: _Live | None = None
        self._increasing = Increasing()

    def check(self, hello: Hello, now: float) -> None:
        """Raise `InputError` unless the sensor may join."""
        if (field := self.alignment.difference(hello)) and not self.yields_to(hello):
            raise InputError(
                f"it differs from track {hello.track!r} in {field}: give the sensors of a track "
                "one --config and stop them all to change it, or use another --track"
            )
        if self._cannot_mix(hello) and not self.yields_to(hello):
            raise InputError(
                f"on track {hello.track!r}, one sensor holds its events and leaves out the "
                "readings, which another's estimator needs: give every sensor --predictor sodp "
                "and a model that observes the whole state, or use another --track"
            )
        if self.next_step > LAST_STEP:
            raise InputError(f"track {self.name!r} has run out of steps: use another --track")
        others = [s for s in self.sessions if s.hello.name != hello.name]
        columns = hello.contract.columns
        if columns and not columns.fusable and any(not (s.ended or s.replaced) for s in others):
            raise InputError(
                f"track {self.name!r} has a sensor already, and states and counters cannot be "
                "averaged over several: use another --track"
            )
        if len({s.hello.name for s in others}) >= MAX_SENSORS_PER_TRACK:
            raise InputError(f"a track takes at most {MAX_SENSORS_PER_TRACK} sensors")
        if len(others) < len(self.sessions):
            return  # a member whose clock was set must get back in, even ahead of the others
        step = self.alignment.offset(hello) + self.shift(hello) + hello.step
        for other in others:
            apart = abs(step - other.present(now))
            if other.trusted(now) and apart > MAX_JUMP:
                raise WrongClockError(
                    f"its timestamps are {apart * self.alignment.period:.0f} s from those of "
                    f"{other.hello.name!r} on track {self.name!r}: {WrongClockError.phrase}"
                )

    def yields_to(self, hello: Hello) -> bool:
        """Whether the hello starts a new era: a member with a new model, and no other at work."""
        others = [s for s in self.sessions if s.hello.name != hello.name]
        member = len(others) < len(self.sessions) or not others
        free = member and all(s.ended or s.replaced for s in others)
        differs = self.alignment.difference(hello) is not None or self._moves_map(hello)
        return free and (differs or self._cannot_mix(hello))

    def _moves_map(self, hello: Hello) -> bool:
        """Within one run, a sensor changes its map only to leave a first fix that was wild."""
        return any(
            s.hello.frame != hello.frame and goes_on_from(s.hello.session, hello.session)
            for s in self.sessions
        )

    def _cannot_mix(self, hello: Hello) -> bool:
        """Whether short events would meet an estimator that needs readings."""
        if not hello.contract.contents.reading:
            return not isinstance(self.confirmed.estimator, Keyframes)
        short = any(not s.hello.contract.contents.reading for s in self.sessions)
        return short and not issubclass(choose(self._choice, [hello.contract]), Keyframes)

    @property
    def next_step(self) -> int:
        return 1 + max([self.confirmed.step, *(session.highest for session in self.sessions)])

    def shift(self, hello: Hello) -> int:
        """How far to move a new session from where its timestamps put it.

        One that repeats its sensor's timestamps goes after them, unless that would part it from
        the sensors that it is fused with. Those always share one shift. Nor is a sensor whose clock
        was set back moved past steps that it shares with others: it must overrule what it said.
        """
        offset = self.alignment.offset(hello)
        ends = [s.highest for s in self.sessions if s.hello.name == hello.name]
        others = [s for s in self.sessions if s.hello.name != hello.name]
        if not others and hello.contract.one_way and (clock := self._drifting_clock):
            # It has left the grid, so count on from the true time of its last step.
            gap = hello.start - clock.expect(self.sessions[-1].feed.step)[0]
            return max(ends) + max(1, round(gap / self.alignment.period)) - offset
        if not others:
            return max(0, max(ends) + 1 - offset) if ends else 0
        at_work = [s for s in others if not s.ended and not s.replaced]
        shift = max(at_work or self.sessions, key=lambda s: s.number).place.shift
        repeats = bool(ends) and offset + shift <= max(ends)
        set_back = any(goes_on_from(s.hello.session, hello.session) for s in self.sessions)
        shares = set_back and any(s.highest >= offset + shift for s in others)
        return self.next_step - offset if repeats and not (at_work or shares) else shift

    def join(self, session: Session) -> None:
        self.sessions.append(session)
        self.sessions.sort(key=lambda s: (s.hello.name, s.number))
        alignment = self.alignment.include([session.hello])
        self.confirmed.layout, self.confirmed.coverage = alignment.layout, alignment.coverage
        old = self.confirmed.estimator
        estimator = choose(self._choice, {s.hello.contract for s in self.sessions})
        # Keyframes cannot take over midway, as they have not followed the sensors so far.
        if estimator is not type(old) and estimator is not Keyframes:
            self.confirmed.estimator = estimator(old.model, old.belief, old.rng)
            self.confirmed.estimator.fallbacks = old.fallbacks

    def leave(self, session: Session) -> None:
        self.sessions.remove(session)
        self.confirmed.estimator.forget(session.feed.witness)

    def advance(self, now: float, history: list[Block] | None) -> bool:
        """Confirm some more steps. Returns whether there are more that could be."""
        cursor, sessions = self.confirmed, self.sessions
        if len(sessions) == 1 and history is not None and cursor.step >= self.told:
            # The usual case: nobody to wait for, nothing overruled, and no step to skip.
            goal, feed = sessions[0].confirmed, sessions[0].feed
            feed.unfold()
            cursor.advance([feed.spans], goal, TURNS, history)
            return cursor.catch_up([feed.spans], TURNS) or cursor.step < goal
        target = sessions[0].confirmed if len(sessions) == 1 else self._frontier(now)
        goal = target
        if cursor.step < self.told:
            target, history = min(target, self.told), None
        sources = [s.feed for s in sessions if s.feed.messages or s.feed.spans]
        overruled = []
        for session, last in self._overruled().items():
            if cursor.step < last:
                target = min(target, last)
            else:
                overruled.append(session.feed)
        if history is None and len(sources) == 1 and not overruled:
            lone = sources[0]
            reachable = lone.step + lone.witness.offset <= target
            if reachable and cursor.estimator.forgets(lone.witness):
                cursor.step = lone.leap(cursor.step)
        for feed in sources:
            feed.unfold()
        heard = [feed.spans for feed in sources if feed not in overruled]
        cursor.advance(heard, target, TURNS, history)
        return cursor.catch_up([feed.spans for feed in sources], TURNS) or cursor.step < goal

    @property
    def shared(self) -> bool:
        """Whether it has several sensors."""
        return self.sessions[0].hello.name != self.sessions[-1].hello.name

    @property
    def _drifting_clock(self) -> DeviceClock | None:
        """That of its only sensor, unless the sensor's steps have their nominal times."""
        clock = self.sessions[-1].clock if self.sessions and not self.shared else None
        return None if clock is None or clock.perfect else clock

    def dated(self, history: list[Block]) -> list[Block]:
        """New confirmed steps, with the times that the packets so far give them."""
        if not history or not any(session.clock for session in self.sessions):
            return history
        if any(s.clock and not s.clock.perfect for s in self.sessions):
            placements, date = self._placements(), checked if self.shared else dated
            history = [part for block in history for part in date(block, placements)]
        in_order = self.sessions[-1].clock and not self.shared
        return list(self._increasing(history)) if in_order else history

    def _placements(self) -> list[Placement]:
        placements = []
        for session in self.sessions:
            hello, feed = session.hello, session.feed
            nominal = [ClockStretch.nominal(hello.start, hello.contract.period)]
            for stretch in session.clock.stretches if session.clock else nominal:
                placements.append(Placement(stretch, feed.witness.offset, feed.step, hello.start))
        return placements

    def _overruled(self) -> dict[Session, int]:
        """The sessions that ran past the start of their sensor's next, with their last step before.

        The sensor's clock was ahead, so what they say of later steps was not read then.
        """
        if len(self.sessions) == 1:
            return {}
        overruled = {}
        for i, session in enumerate(self.sessions):
            if session.replaced:
                later = [s for s in self.sessions[i + 1 :] if s.hello.name == session.hello.name]
                last = min((s.feed.witness.offset - 1 for s in later), default=LAST_STEP)
                if last < session.confirmed:
                    overruled[session] = last
        return overruled

    @property
    def held_up(self) -> bool:
        """Whether some sensor's steps are waiting for another's."""
        return any(session.queued for session in self.sessions)

    def _frontier(self, now: float) -> int:
        """The last step about which every sensor worth waiting for has spoken."""
        overruled = self._overruled()
        spoken = [overruled.get(s, s.confirmed) for s in self.sessions if s.feed.step >= 0]
        newest = max(spoken, default=-1)
        if any(s.queued > BUSY_QUEUE // 2 for s in self.sessions if s not in overruled):
            return newest
        return min([newest, *(s.confirmed for s in self.sessions if s.awaited(now))])

    def live(self, now: float) -> Block | None:
        """The estimate for the present step, redone whenever what is known has changed."""
        if all(session.feed.step < 0 for session in self.sessions):
            return None  # only the prior is known, which says nothing about the target
        trusted = [s for s in self.sessions if s.trusted(now)]
        known = (self.confirmed.step, [(s.number, s.next_seq) for s in self.sessions], trusted)
        if self._live is None or self._live.known != known:
            overruled = self._overruled()
            heard = [s for s in self.sessions if s not in overruled]
            self._live = _Live(known, self.confirmed, heard)
        current = [s for s in self.sessions if not s.replaced] or self.sessions
        running = [s for s in current if not s.ended] or current
        target = max((s.present(now) for s in running), default=-1)
        if target < self.confirmed.step - SKEW and any(not s.ended for s in running):
            # Their clocks were set back. The last estimate must not stand until they catch up.
            target = self.confirmed.step + 1
        block = self._live.advance(trusted, target, now)
        if clock := self._drifting_clock:
            time = clock.expect(block.first - self.sessions[-1].feed.witness.offset)[0]
            block = block._replace(epoch=time - block.first * block.layout.period)
        # A restarted center replays recorded steps first, and those must not go out as live.
        return block if block.first >= max(self.alignment.first, min(self.told, target)) else None


class _Live:
    """A fork of the confirmed estimate that runs ahead on the center's clock."""

    def __init__(self, known: object, confirmed: Cursor, sessions: list[Session]) -> None:
        self.known = known
        self._cursor = confirmed.fork()
        for session in sessions:
            session.feed.unfold()
        self._queues = {session: deque(session.feed.spans) for session in sessions}
        self._reached = {session: session.confirmed for session in sessions}

    def advance(self, trusted: list[Session], target: int, now: float) -> Block:
        for session in trusted:
            feed, first = session.feed, self._reached[session] + 1
            last, contract = min(target, session.present(now) + SKEW), feed.witness.contract
            if first <= last and feed.keyframe is not None and contract.trigger is not None:
                # A column that was missing is taken to be so until a message says otherwise.
                span = Span(Status.ASSUMED, first, last, feed.present, feed.keyframe, feed.witness)
                if session.reception is not None:
                    span = span._replace(loss=session.reception.recent_loss)
                self._queues[session].append(span)
                self._reached[session] = last
        self._cursor.advance(list(self._queues.values()), target, LIVE_TURNS, None)
        return self._cursor.latest()
