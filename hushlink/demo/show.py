"""The dashboard on the demo's processes. Without a keyboard, it cuts a link by itself."""

import sys
from contextlib import closing
from typing import TextIO

from fusion_center.network.subscription import Subscription
from hushlink.dashboard.display import Display, is_screen
from hushlink.dashboard.overview import Totals
from hushlink.dashboard.screen import Action
from hushlink.dashboard.watch import Watch
from hushlink.demo.processes import FIRST_TRACK, Processes
from hushlink.runtime.terminal import on_stop

UNATTENDED = 15.0  # seconds
CUES = (3.0, 8.0)  # seconds from the first estimate to the cut, and to its end


def show(processes: Processes, out: TextIO, duration: float | None) -> Totals:
    """Returns the center's last report on its sensors."""
    attended = is_screen(out) and sys.stdin is not None and sys.stdin.isatty()
    cues = [] if attended else list(CUES)
    begun: float | None = None

    def on_turn(now: float) -> None:
        nonlocal begun
        processes.check()
        if begun is None and watch.trails:
            begun = now
            processes.start_the_rest()
        if begun is not None and cues and now >= begun + cues[0]:
            del cues[0]
            processes.toggle(FIRST_TRACK)

    with closing(Subscription([processes.publishes_on])) as subscription:
        watch = Watch(subscription, FIRST_TRACK, starting=True)
        display = Display(watch, out, Action("c", processes.hint, processes.toggle), on_turn)
        on_stop(display.stop)
        display.run(UNATTENDED if duration is None and not attended else duration)
    return watch.summary
