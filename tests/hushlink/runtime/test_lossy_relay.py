import socket
from contextlib import closing
from itertools import groupby
from statistics import mean

import pytest

from hushlink.runtime.lossy_relay import HOST, Losses, LossyRelay
from protocol.errors import InputError


@pytest.mark.parametrize(("burst", "run"), [(None, 1 / 0.9), (5, 5)])
def test_the_share_lost_and_the_mean_run_are_those_asked_for(burst, run):
    losses = Losses(0.1, burst, seed=1)
    lost = [losses.next_is_lost() for _ in range(100_000)]
    assert mean(lost) == pytest.approx(0.1, rel=0.1)
    assert mean(len(list(g)) for gone, g in groupby(lost) if gone) == pytest.approx(run, rel=0.1)


@pytest.mark.parametrize(("loss", "burst"), [(10, None), (-0.1, None), (0.1, 0.5), (0.9, 2)])
def test_losses_that_cannot_be_are_refused(loss, burst):
    with pytest.raises(InputError):
        Losses(loss, burst)


def test_the_relay_passes_exactly_what_its_seed_spares():
    twin = Losses(0.3, seed=4)
    spared = [number for number in range(50) if not twin.next_is_lost()]
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.bind((HOST, 0))
        end.settimeout(30)
        with closing(LossyRelay(end.getsockname()[1], Losses(0.3, seed=4))) as relay:
            for number in range(50):
                end.sendto(bytes([number]), (HOST, relay.port))
        assert [end.recv(9)[0] for _ in spared] == spared
    assert (relay.seen, relay.lost) == (50, 50 - len(spared))
