"""Which sensors and tracks a center has, and who may join them. No I/O."""

from collections.abc import Container, Iterable
from functools import reduce
from itertools import islice

from fusion_center.estimators import Choice, choose
from fusion_center.links.journal import TAIL, StoredSession
from fusion_center.tracks.session import Era, Place, SensorTotals, Session
from fusion_center.tracks.track import Track
from protocol.encoding.messages import Hello
from protocol.errors import InputError
from protocol.user_code import UserCode, with_user_code

RESUMABLE_SESSIONS = 4  # sessions of one name that can come back and go on where they were
FORGET_AT_ONCE = 200  # ended sensors looked at in one call of `make_room`


class Roster:
    def __init__(
        self, choice: Choice, seed: int, shapes: Iterable[UserCode], grace: float, max_sensors: int
    ) -> None:
        choose(choice, [])
        self.tracks: dict[str, Track] = {}
        self.sensors: dict[str, list[Session]] = {}  # by name, the current session last
        self.past_totals: dict[
            str, SensorTotals
        ] = {}  # by name, of the sessions no longer in `sensors`
        self.next_number = 0
        self.light = True  # `Place.light` for new sessions; False on an older recording
        self._choice, self._seed, self._grace, self._max_sensors = choice, seed, grace, max_sensors
        self._user_code = list(shapes)
        self._ended: dict[str, None] = {}  # names whose current session has ended, oldest first

    def find(self, hello: Hello) -> Session | None:
        """The session that a hello continues, if any."""
        for session in self.sensors.get(hello.name, ()):
            if session.hello.session == hello.session:
                return session
        return None

    def current(self, name: str) -> Session | None:
        return self.sensors[name][-1] if name in self.sensors else None

    def totals(self, name: str) -> SensorTotals:
        """Of all that sensor's sessions."""
        totals = (session.totals for session in self.sensors[name])
        return reduce(SensorTotals.plus, totals, self.past_totals.get(name, SensorTotals()))

    def _retire(self, session: Session) -> None:
        name = session.hello.name
        self.sensors[name].remove(session)
        self.past_totals[name] = session.totals.plus(self.past_totals.get(name, SensorTotals()))

    def check(self, hello: Hello, now: float) -> None:
        """Raise `InputError`, with the reason, unless the hello can be accepted."""
        hello = with_code(hello, self._user_code)
        session = self.find(hello)
        if session is not None:
            for field in ("track", "contract", "start", "frame"):
                if getattr(hello, field) != getattr(session.hello, field):
                    raise InputError(f"its {field} changed within one session: restart the sensor")
            return
        limit = self._max_sensors + len(self._ended)
        needs_place = hello.name not in self.sensors or hello.name in self._ended
        full = needs_place and len(self.sensors) >= limit
        if full or (hello.track not in self.tracks and len(self.tracks) >= limit):
            raise InputError(
                f"the center is at its limit of {self._max_sensors} sensors or tracks: "
                "raise its --max-sensors, or use another center"
            )
        choose(self._choice, [hello.contract])
        if hello.track in self.tracks:
            self.tracks[hello.track].check(hello, now)

    def found(self, first_hello: Hello, era: Era) -> None:
        """Begin a track, or a new era of one."""
        first_hello = with_code(first_hello, self._user_code)
        old = self.tracks.get(first_hello.track)
        if old is not None:
            for session in old.sessions:
                session.step_aside()
                self._retire(session)
                if not self.sensors[session.hello.name]:
                    del self.sensors[session.hello.name]
                    self._ended.pop(session.hello.name, None)
        self.tracks[first_hello.track] = Track(first_hello, era, self._choice, self._seed)
        if old is not None:
            self.tracks[old.name].earlier.extend([*old.earlier, old])
            old.earlier.clear()

    def admit(self, hello: Hello, now: float, stored: StoredSession | None = None) -> Session:
        """Start a session. `stored` is its entry, if it comes from a recording."""
        hello = with_code(hello, self._user_code)
        old = self.tracks.get(hello.track)
        if old is None or (stored is None and old.yields_to(hello)):
            self.found(hello, Era(self.next_number, old.next_step if old else 0))
        track = self.tracks[hello.track]
        place = (
            stored.place
            if stored
            else Place(self.next_number, track.era, track.shift(hello), self.light)
        )
        self.next_number = max(self.next_number, place.number + 1)
        midway = stored is not None and stored.next_seq > TAIL
        witness = track.alignment.witness(hello, place, midway=midway)
        session = Session(hello, place, witness, self._grace, now)
        track.join(session)
        self.make_current(session)
        return session

    def make_current(self, session: Session) -> None:
        history = self.sensors.setdefault(session.hello.name, [])
        if session in history:
            history.remove(session)
        for earlier in history:
            earlier.step_aside()
        session.become_current()
        history.append(session)
        self._ended.pop(session.hello.name, None)
        if len(history) > RESUMABLE_SESSIONS:
            self._retire(oldest := history[0])
            self.tracks[oldest.hello.track].leave(oldest)

    def note_end(self, session: Session) -> None:
        """A sensor that has ended is still listed, until the center needs room for another."""
        if not session.replaced:
            self._ended[session.hello.name] = None

    def make_room(self, busy: Container[str]) -> None:
        """Over the limit, forget the sensors that ended first, once their steps are estimated."""
        for name in list(islice(self._ended, FORGET_AT_ONCE if self._over_limit else 0)):
            if self._over_limit and not any(self._in_use(s, busy) for s in self.sensors[name]):
                self._forget(name)

    @property
    def _over_limit(self) -> bool:
        return max(len(self.sensors), len(self.tracks)) > self._max_sensors

    def _in_use(self, session: Session, busy: Container[str]) -> bool:
        alone = all(s.ended or s.replaced for s in self.tracks[session.track].sessions)
        return session.queued > 0 or (alone and session.track in busy)

    def _forget(self, name: str) -> None:
        del self._ended[name]
        self.past_totals.pop(name, None)
        for session in self.sensors.pop(name):
            session.step_aside()
            track = self.tracks[session.track]
            track.leave(session)
            if not track.sessions:
                del self.tracks[track.name]


def with_code(hello: Hello, known: Iterable[UserCode]) -> Hello:
    """The hello, with the user's code in place of each name of a shape, model or predictor."""
    contract = with_user_code(hello.contract, known)
    return hello if contract is hello.contract else hello.replace(contract=contract)
