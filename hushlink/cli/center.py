import logging

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop, print_json, printable
from protocol.errors import InputError


@flags.with_settings("center")
def center(given: flags.Given, as_json: flags.Json = False) -> None:
    """Run the receiver until stopped, then print what it received.

    It needs no model: a sensor states its own, or on a one-way link has it in --contracts.
    With --listen - it ends with its input, and fails if it dropped every packet.

    \b
    Examples:
      hushlink center --record tracks.db
      hushlink center --listen udp://:5555 --contracts sensors --record tracks.db
    """
    settings = given.load().center

    from fusion_center.center import FusionCenter, collect_garbage_rarely
    from fusion_center.summary import CenterSummary
    from hushlink.contracts import ContractFolder

    log_to_stderr(stamped=True)
    collect_garbage_rarely()
    contracts = ContractFolder.of(settings)
    with FusionCenter(settings, contracts=contracts) as running:
        on_stop(running.stop)
        log = logging.getLogger("hushlink")
        for address in running.listens_on:
            log.info("taking packets from %s", "standard input" if address == "-" else address)
        log.info("listening on %s, publishing on %s", running.address, running.publishes_on)
        running.run()
    summary = CenterSummary.of(running.receiver, contracts, curve=settings.key is not None)
    if as_json:
        print_json(summary.as_json())
    else:
        print("\n".join(map(printable, summary.lines())))
    if "-" in settings.listen and summary.took_nothing:
        raise InputError(f"every packet was dropped ({summary.drops}); the lines above say why")
