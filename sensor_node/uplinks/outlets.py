"""Where one-way packets leave a sensor, other than by UDP: standard output, or a function."""

import os
import sys
import threading
from collections.abc import Callable
from typing import Protocol

from protocol.errors import LinkError
from protocol.transport.costs import Bare, LinkCost
from protocol.transport.lines import Parcel, to_line


class Outlet(Protocol):
    """What a node asks of a one-way carrier. It serves one sensor."""

    cost: LinkCost

    def send(self, parcel: Parcel) -> bool:
        """False if it is known not to have left."""

    def close(self) -> None: ...


class LinesOutlet:
    _turn = threading.Lock()  # the sensors of one process share its output

    def __init__(self) -> None:
        self.cost: LinkCost = Bare()

    def send(self, parcel: Parcel) -> bool:
        if sys.stdout is None:
            raise LinkError("--connect - prints the packets, but there is no standard output")
        line = f"{to_line(parcel)}\n"
        try:
            with self._turn:
                if hasattr(sys.stdout, "buffer"):  # a name is UTF-8, whatever the locale
                    sys.stdout.flush()
                    sys.stdout.buffer.write(line.encode())
                else:
                    sys.stdout.write(line)
                sys.stdout.flush()
        except OSError as error:
            # Or Python would try the same bytes again at its exit, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise LinkError(f"cannot print the packets: {error.strerror}") from None
        return True

    def close(self) -> None:
        pass


class FunctionOutlet:
    def __init__(self, function: Callable[[bytes], object]) -> None:
        self.cost: LinkCost = Bare()
        self._function = function

    def send(self, parcel: Parcel) -> bool:
        self._function(parcel.packet)
        return True

    def close(self) -> None:
        pass
