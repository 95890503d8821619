"""Named columns, each with a promise of its own. docs/columns.md describes them for users.

A kind of column turns a user's *value* into a *number* at the sensor, and an estimate back into a
value at the center. The filter, the trigger, the link and the estimators in between see only plain
numbers. A kind may also ask for an extra event, which is always safe.
"""

from protocol.columns.column import Column, NamedColumns
from protocol.columns.kind import Label, OutOfRange, UnknownLabel
from protocol.columns.state import MAX_LABELS, STATE_Q, STATE_R

__all__ = [
    "MAX_LABELS",
    "STATE_Q",
    "STATE_R",
    "Column",
    "Label",
    "NamedColumns",
    "OutOfRange",
    "UnknownLabel",
]
