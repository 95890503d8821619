"""Stand-ins for hardware."""

import os
import select


class Adapter:
    """A pseudo-terminal under a fixed path, as a USB adapter that can be pulled out."""

    def __init__(self, path):
        self.path = path

    def plug(self):
        self.instrument, self.device = os.openpty()
        self.path.symlink_to(os.ttyname(self.device))

    def unplug(self):
        self.path.unlink()
        os.close(self.instrument)
        os.close(self.device)

    def send(self, text):
        os.write(self.instrument, text.encode())

    def send_and_settle(self, text):
        """Return only once the text waits to be read."""
        self.send(text)
        assert select.select([self.device], [], [], 60)[0]
