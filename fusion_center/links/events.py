"""What happens on the links, put into words for logs and dashboards."""

from collections import Counter, deque
from typing import NamedTuple

from fusion_center.tracks.session import Session


class LinkEvent(NamedTuple):
    # joined, back, lost, replayed, gone, ended, refused, dropped, late, drift or old contract
    kind: str
    sensor: str
    detail: str = ""


class LinkEvents:
    """`events` wait to be logged and published. `dropped` counts rejected input by cause."""

    def __init__(self) -> None:
        self.events: deque[LinkEvent] = deque(maxlen=1000)
        self.dropped: Counter[str] = Counter()
        self._lost: set[Session] = set()
        self._replaying: dict[Session, int] = {}  # the next_seq at which the replay began

    def tell(self, kind: str, session: Session, detail: str = "") -> None:
        self.events.append(LinkEvent(kind, session.hello.name, detail))

    def drop(self, cause: str, detail: str, sensor: str = "") -> None:
        self.dropped[cause] += 1
        self.events.append(LinkEvent("dropped", sensor, f"{cause}: {detail}"))

    def refuse(self, sensor: str, reason: str, cause: str = "refused") -> None:
        self.dropped[cause] += 1
        self.events.append(LinkEvent("refused", sensor, reason))

    def joined(self, session: Session, earlier: Session | None) -> None:
        again = ", as a new session" if earlier else ""
        if earlier and earlier.track == session.track and earlier.place.era != session.place.era:
            again += " with a new model or period"
        elif session.place.shift:
            again += " that repeats earlier timestamps"
        self.tell("joined", session, f"track {session.track}{again}")

    def awaiting(self, session: Session) -> None:
        """A session from a recording counts as lost until it is back, with no line in the log."""
        self._lost.add(session)

    def replaying(self, session: Session) -> None:
        self._replaying.setdefault(session, session.next_seq)

    def forget(self, session: Session) -> None:
        self._lost.discard(session)
        self._replaying.pop(session, None)

    def watch(self, session: Session, now: float, why: str = "") -> None:
        """Tell of any change in a sensor's state. `why` is the cause, if it is now lost."""
        lost = session.state(now) == "lost"
        if lost and session not in self._lost:
            self._lost.add(session)
            usual = "its connection closed" if session.peer is None else "its heartbeat is overdue"
            self.tell("lost", session, why or usual)
        elif not lost and session in self._lost:
            self._lost.remove(session)
            self.tell("back", session)
        if session in self._replaying and not session.incomplete:
            count = session.next_seq - self._replaying.pop(session)
            self.tell("replayed", session, f"{count} from its backlog")
