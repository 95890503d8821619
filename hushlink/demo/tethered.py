"""Runs a `hushlink` command that ends when its standard input does, as it will if its parent is
killed.
"""

import os
import threading

from hushlink.__main__ import main


def _follow_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_follow_parent, daemon=True).start()
    main()
