import re
from collections import Counter
from contextlib import ExitStack

import pytest

import hushlink
from protocol.transport import keys
from protocol.transport.addresses import UdpAddress
from tests.carried import assert_whole, contracts, datagrams, play, udp_socket
from tests.commands import until
from tests.one_way import START

ANY = "127.0.0.1:0"


class Site:
    """A center's files. `van` is listed, and `stranger` is not."""

    def __init__(self, folder):
        self.folder, self.estimates = folder, []
        for name in ("center", "van", "stranger"):
            keys.generate(name, folder)
        (folder / "listed").mkdir()
        self.list("van")
        self.contracts = contracts(folder, "default")

    def list(self, name):
        (self.folder / f"{name}.pub").rename(self.folder / "listed" / f"{name}.pub")

    def keys(self, name="van", center="center.pub"):
        return {"key": self.folder / f"{name}.key", "center_key": self.folder / center}

    def center(self, *, keyed=True, **options):
        if keyed:
            options |= {"key": self.folder / "center.key", "sensor_keys": self.folder / "listed"}
        options = {"listen": f"udp://{ANY}", "contracts": self.contracts} | options
        return hushlink.Center(bind=ANY, on_confirmed=self.estimates.append, **options)

    def deliver(self, datagrams, **options):
        """To a center of its own. Returns what that dropped, and checks that it never answered."""
        with udp_socket() as own:
            with self.center(**options) as center:
                for datagram in datagrams:
                    own.sendto(datagram, UdpAddress.named(center.listens_on[0]))
            own.setblocking(False)
            with pytest.raises(BlockingIOError):
                own.recv(1)
        return center.dropped


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize("keyed", [False, True])
def test_a_sensors_history_arrives_within_its_tolerance(site, keyed):
    with site.center(keyed=keyed) as center:
        play(connect=center.listens_on[0], name="van/tank", **site.keys() if keyed else {})
    assert_whole(site.estimates)
    assert {estimate.track for estimate in site.estimates} == {"van/tank"}


def test_a_wrong_key_or_none_delivers_nothing(site):
    for sent, keyed, causes in [
        (datagrams(**site.keys("stranger")), True, {"unlisted key", "bad seal"}),
        (datagrams(**site.keys(center="stranger.pub")), True, {"bad seal"}),
        (datagrams(name="van"), True, {"unsealed"}),
        (datagrams(**site.keys()), False, {"sealed"}),
    ]:
        dropped = site.deliver(sent, keyed=keyed)
        assert set(dropped) <= causes and dropped.total() == len(sent) > 5
    assert not site.estimates


def test_damaged_doubled_and_foreign_datagrams_change_nothing(site, caplog):
    sent = datagrams(**site.keys())
    mixed = [one for d in sent for one in (d[:-1], d, d, b"", b"\x16\x03\x01", d[:1])]
    count = len(sent)
    assert site.deliver(mixed) == Counter(
        {"bad seal": count, "duplicate": count, "foreign": 3 * count}
    )
    assert_whole(site.estimates)
    assert 0 < sum("dropped" in line for line in caplog.messages) < 4 * count


def test_a_replay_changes_nothing_even_after_both_ends_have_restarted(site):
    record = site.folder / "tracks.db"
    sent = datagrams(**site.keys()) + datagrams(start=START + 120 * 60, **site.keys())
    assert not site.deliver(sent, record=record)
    before = [(e.time, e.status, *e.mean) for e in hushlink.read_recording(record)]
    site.estimates.clear()
    assert site.deliver(sent + sent[::-1], record=record).total() == 2 * len(sent)
    assert [(e.time, e.status, *e.mean) for e in hushlink.read_recording(record)] == before
    assert len(before) == 240 and not site.estimates


def test_a_key_counts_once_it_is_listed_and_no_more_once_it_is_not(site):
    first, *rest, last = datagrams(**site.keys("stranger"))
    with site.center() as center, udp_socket() as own:
        address = UdpAddress.named(center.listens_on[0])
        own.sendto(first, address)
        until(lambda: center.dropped.total() == 1)
        site.list("stranger")
        for datagram in (first, *rest):
            own.sendto(datagram, address)
        until(lambda: sum(e.status == "measured" for e in site.estimates) == 1 + len(rest))
        (site.folder / "listed" / "stranger.pub").unlink()
        own.sendto(last, address)
    assert center.dropped.total() == 2


def test_with_no_host_it_binds_loopback(site, caplog):
    with site.center(keyed=False, listen="udp://:0") as center:
        assert re.fullmatch(r"udp://127\.0\.0\.1:\d+", center.listens_on[0])
    assert not caplog.messages


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"listen": "udp://127.0.0.1:70000"}, "write udp://HOST:PORT"),
        ({"listen": "tcp://127.0.0.1:1"}, "goes to `bind`"),
        ({"listen": "mqtt://u:hunter2@127.0.0.1:1"}, "password in an address"),
        ({"listen": "mqtt://127.0.0.1:1/a/#/b"}, "no filter"),
        ({"contracts": None}, "needs `contracts`"),
        ({"contracts": "no-such-folder"}, "not a folder"),
    ],
)
def test_what_cannot_be_listened_to_is_refused(site, options, cause):
    with pytest.raises(hushlink.InputError, match=cause) as error:
        site.center(**options)
    assert "hunter2" not in str(error.value)


def test_a_port_in_use_is_refused(site):
    with udp_socket() as own, pytest.raises(hushlink.InputError, match="in use"):
        site.center(listen=f"udp://127.0.0.1:{own.getsockname()[1]}")


@pytest.mark.parametrize("restarts", [False, True], ids=["", "restart"])
@pytest.mark.parametrize("arrived", [3, 1000], ids=["some lost", "all"])
def test_old_datagrams_stay_old_when_their_sensor_has_moved_to_tcp(site, restarts, arrived):
    old, record = datagrams(**site.keys()), site.folder / "tracks.db"
    with udp_socket() as own, ExitStack() as running:
        center = running.enter_context(site.center(record=record))
        for datagram in old[:arrived]:
            own.sendto(datagram, UdpAddress.named(center.listens_on[0]))
        until(lambda: len(site.estimates) >= (120 if arrived > 3 else 1))
        play(START + 86_400, connect=center.address, **site.keys())
        if restarts:
            running.close()
            center = running.enter_context(site.center(record=record))
        for datagram in old:
            own.sendto(datagram, UdpAddress.named(center.listens_on[0]))
    assert center.dropped == {"replayed": len(old)}
    assert list(hushlink.read_recording(record))[-1].time == START + 86_400 + 119 * 60


def test_a_removed_key_is_refused_though_another_file_is_unreadable(site, caplog):
    sent = datagrams(**site.keys())
    site.list("stranger")
    with udp_socket() as own, site.center() as center:
        (site.folder / "listed" / "broken.pub").write_text("no key")
        (site.folder / "listed" / "van.pub").unlink()
        own.sendto(sent[0], UdpAddress.named(center.listens_on[0]))
        play(connect=center.listens_on[0], **site.keys("stranger"))
    assert {estimate.track for estimate in site.estimates} == {"stranger"}
    assert caplog.text.count("broken.pub") == 1
