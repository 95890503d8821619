"""What a spool's records add up to. No I/O."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from protocol.encoding.codec import decode, encode
from protocol.encoding.messages import Hello, Notice, Numbered, Reason
from sensor_node.delivery.outbox import LOST, Outbox
from sensor_node.delivery.spool.records import Added, Begun, Checkpoint, Done, Owner, Record


@dataclass
class Kept:
    """A session's latest messages, of which the last is numbered `next_seq` - 1."""

    hello: Hello
    next_seq: int = 0
    payloads: deque[bytes] = field(default_factory=deque)
    checkpoint: tuple[bytes, ...] = ()

    def outbox(self) -> Outbox | None:
        """To deliver it, with a closing notice, once its sensor has gone. None if it is empty."""
        payloads = [*self.payloads, *self.checkpoint]
        if not payloads:
            return None
        last = _numbered(payloads[-1])
        if not (isinstance(last, Notice) and last.reason is Reason.ENDED):
            # Nothing is known of later steps, so the notice confirms none.
            payloads.append(encode(Notice(last.seq + 1, last.step, Reason.ENDED)))
        first = self.next_seq - len(self.payloads)
        return Outbox.recovered(self.hello, payloads, first, self.next_seq, last.step)


class Spooled:
    """The sessions that are not done, oldest first. Those of one name share its backlog."""

    def __init__(self, owner: Owner) -> None:
        self.owner = owner
        self.sessions: dict[bytes, Kept] = {}
        self._by_name: dict[str, list[Kept]] = {}
        self._counts: Counter[str] = Counter()

    def apply(self, record: Record) -> None:
        """Raises `ValueError` or `KeyError` for a record that does not follow from the others."""
        match record:
            case Added(session, seq, payload):
                self._add(self.sessions[session], seq, payload)
            case Checkpoint(session, payloads):
                self._fill(self.sessions[session], _numbered(payloads[0]).seq)
                self.sessions[session].checkpoint = payloads
            case Begun(packed):
                if not isinstance(hello := decode(packed), Hello):
                    raise ValueError("a session has no hello")
                self.sessions[hello.session] = kept = Kept(hello)
                self._by_name.setdefault(hello.name, []).append(kept)
            case Done(session):
                kept = self.sessions.pop(session)
                self._by_name[kept.hello.name].remove(kept)
                self._counts[kept.hello.name] -= len(kept.payloads)
            case Owner():
                self.owner = record

    def records(self) -> Iterator[Record]:
        """The fewest that add up to the same."""
        yield self.owner
        for session, kept in self.sessions.items():
            yield Begun(encode(kept.hello))
            for seq, payload in enumerate(kept.payloads, kept.next_seq - len(kept.payloads)):
                yield Added(session, seq, payload)
            if kept.checkpoint:
                yield Checkpoint(session, kept.checkpoint)

    def _fill(self, kept: Kept, seq: int) -> None:
        """Mark the messages before `seq` whose records were damaged."""
        if seq < kept.next_seq:
            raise ValueError(f"message {seq} follows message {kept.next_seq - 1}")
        lost = seq - kept.next_seq if kept.payloads else 0
        kept.payloads.extend([LOST] * lost)
        self._counts[kept.hello.name] += lost
        kept.next_seq = seq

    def _add(self, kept: Kept, seq: int, payload: bytes) -> None:
        self._fill(kept, seq)
        name = kept.hello.name
        kept.payloads.append(payload)
        kept.next_seq, kept.checkpoint = seq + 1, ()
        self._counts[name] += 1
        for oldest in self._by_name[name] if self._counts[name] > self.owner.backlog else ():
            # Each session keeps its last message, so that the center learns what it has missed.
            while self._counts[name] > self.owner.backlog and len(oldest.payloads) > 1:
                oldest.payloads.popleft()
                self._counts[name] -= 1


def _numbered(payload: bytes) -> Numbered:
    if not isinstance(message := decode(payload), Numbered):
        raise ValueError("a message has no number")
    return message
