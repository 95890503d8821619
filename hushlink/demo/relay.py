"""A TCP relay on loopback that stands for a sensor's cable."""

import contextlib
import select
import socket
import threading

HOST = "127.0.0.1"
POLL = 0.05  # seconds within which a cut, or the end, takes effect


class Relay:
    """Passes bytes between its own `port` and `target`. While `cut`, it closes every connection."""

    def __init__(self, target: int) -> None:
        self.cut = False
        self._target = target
        self._closing = False
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self._other_end: dict[socket.socket, socket.socket] = {}
        self._thread = threading.Thread(target=self._run, name="hushlink relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join(1.0)

    def _run(self) -> None:
        with self._listener:
            while not self._closing:
                ready = select.select([self._listener, *self._other_end], [], [], POLL)[0]
                if self.cut:
                    self._drop_all()
                for end in ready:
                    if end is self._listener:
                        self._accept()
                    elif end in self._other_end:
                        self._pass_on(end)
            self._drop_all()

    def _accept(self) -> None:
        with contextlib.suppress(OSError), contextlib.ExitStack() as opened:
            near = opened.enter_context(self._listener.accept()[0])
            if not self.cut:
                far = opened.enter_context(socket.create_connection((HOST, self._target), 1.0))
                for end in (near, far):
                    end.settimeout(1.0)
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                self._other_end |= {near: far, far: near}
                opened.pop_all()

    def _pass_on(self, end: socket.socket) -> None:
        with contextlib.suppress(OSError):
            if data := end.recv(1 << 16):
                self._other_end[end].sendall(data)
                return
        self._drop(end)

    def _drop(self, end: socket.socket) -> None:
        other = self._other_end.pop(end)
        del self._other_end[other]
        end.close()
        other.close()

    def _drop_all(self) -> None:
        while self._other_end:
            self._drop(next(iter(self._other_end)))
