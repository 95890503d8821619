"""What a sensor has done, for its user."""

import operator
from dataclasses import dataclass, field

from protocol.transport.costs import Traffic


@dataclass(frozen=True)
class Summary:
    steps: int = 0
    missing: int = 0
    events: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    undelivered: int = 0  # messages that the center has not confirmed
    overflowed: int = 0  # messages that left the backlog before the center asked for them

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(*map(operator.add, vars(self).values(), vars(other).values()))

    @property
    def problem(self) -> str | None:
        if self.undelivered:
            return f"gave up with {self.undelivered} messages undelivered, or not yet confirmed"
        if self.overflowed:
            return (
                f"{self.overflowed} messages overflowed the backlog and are lost: raise --backlog"
            )
        return None
