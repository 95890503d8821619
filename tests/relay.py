"""A TCP relay that counts, swallows and cuts. It shares no code with the product."""

import contextlib
import selectors
import socket
import threading


class Relay:
    def __init__(self, target):
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.forwarded = bytearray()
        self.swallowed = 0
        self.limit = 10**12  # once it has forwarded this many bytes, it swallows the rest
        self.cut = False  # set to cut every connection; cleared when done
        self._others = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._open = True
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._open = False
        self._thread.join()
        self._cut()
        self._listener.close()
        self._selector.close()

    def _serve(self):
        while self._open:
            if self.cut:
                self._cut()
                self.cut = False
            for key, _ in self._selector.select(0.02):
                with contextlib.suppress(OSError):
                    self._accept() if key.fileobj is self._listener else self._pass(key.fileobj)

    def _accept(self):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
            raise
        self._others |= {near: far, far: near}
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(end, selectors.EVENT_READ)

    def _pass(self, end):
        if end not in self._others:
            return
        data = b""
        with contextlib.suppress(OSError):
            data = end.recv(65536)
        if not data:
            self._cut()
        else:
            passed = data[: max(0, self.limit - len(self.forwarded))]
            self.swallowed += len(data) - len(passed)
            self.forwarded += passed
            self._others[end].sendall(passed)

    def _cut(self):
        for end in self._others:
            self._selector.unregister(end)
            end.close()
        self._others = {}
