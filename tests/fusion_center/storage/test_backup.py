"""Copies of a recording, readers that may not write, and the write-ahead log."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import hushlink
from fusion_center.links.journal import Journal
from fusion_center.storage.backup import back_up
from fusion_center.storage.recording import LOG_BYTES, Recording
from protocol.errors import InputError
from tests import bench

FIXTURES = Path(__file__).parents[2] / "fixtures"
MESSAGES = bench.transmit(bench.contract(), bench.target(100)[1])
NOBODY = 65534


@contextmanager
def running(path, messages=MESSAGES):
    """A center that has stored the messages, and still has the file open."""
    desk = bench.Desk(journal=Journal())
    with closing(Recording(path, write=True)) as recording:
        recording.restore(desk.receiver, 0.0)
        desk.send([bench.hello(), *messages])
        recording.save(desk.receiver.journal)
        yield recording


def steps(path):
    return [estimate.step for estimate in hushlink.read_recording(path)]


def test_a_bare_copy_of_a_new_recording_is_refused_with_the_safe_way(tmp_path):
    with running(tmp_path / "r.db"):
        shutil.copy(tmp_path / "r.db", tmp_path / "copy.db")
    with pytest.raises(InputError, match=r"not a hushlink recording.*`hushlink backup FILE COPY`"):
        steps(tmp_path / "copy.db")


def test_a_bare_copy_that_opens_is_not_passed_off_as_whole(tmp_path, caplog):
    with running(tmp_path / "r.db", MESSAGES[:3]):
        pass
    with running(tmp_path / "r.db"):
        shutil.copy(tmp_path / "r.db", tmp_path / "copy.db")
        assert len(steps(tmp_path / "r.db")) == 100
    assert len(steps(tmp_path / "r.db")) == 100 and not caplog.text
    assert len(steps(tmp_path / "copy.db")) == MESSAGES[2].step + 1
    assert "may lack its newest part" in caplog.text and "hushlink backup" in caplog.text


def test_a_bare_copy_of_format_1_with_its_writer_still_opens(tmp_path, caplog):
    shutil.copy(FIXTURES / "recording_v1_writer.db", tmp_path / "r.db")
    assert steps(tmp_path / "r.db") == list(range(100))
    assert "may lack its newest part" in caplog.text


def test_a_backup_of_a_running_center_is_one_whole_file_that_a_center_can_take_up(tmp_path, caplog):
    (safe := tmp_path / "a ?#%41 b").mkdir()
    with running(tmp_path / "r.db", MESSAGES[:-1]):
        back_up(tmp_path / "r.db", safe / "copy.db")
    assert steps(safe / "copy.db") == list(range(MESSAGES[-2].step + 1))
    assert list(safe.iterdir()) == [safe / "copy.db"]
    with running(safe / "copy.db", MESSAGES[-1:]):
        assert steps(safe / "copy.db") == list(range(100))
    assert not caplog.text


@pytest.mark.parametrize(
    ("copy", "message"),
    [("r.db", "exists"), ("old.db", r"old\.db-wal exists"), ("no/c.db", "no folder")],
)
def test_a_backup_replaces_nothing(tmp_path, copy, message):
    (tmp_path / "old.db-wal").write_text("SQLite would apply this to the copy")
    with running(tmp_path / "r.db"), pytest.raises(InputError, match=message):
        back_up(tmp_path / "r.db", tmp_path / copy)


def test_a_damaged_recording_makes_no_backup(tmp_path):
    with running(path := tmp_path / "r.db"):
        pass
    whole = path.read_bytes()
    path.write_bytes(whole[:8192] + b"\xff" * 4096 + whole[12288:])
    with pytest.raises(InputError, match="damaged"):
        back_up(path, tmp_path / "copy.db")
    assert not list(tmp_path.glob("*copy*"))


@pytest.fixture
def shelf():
    """A folder that any user can reach, unlike `tmp_path`."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def read_only(folder):
    """Root may write anywhere, so it becomes another user meanwhile."""
    user = os.geteuid()
    folder.chmod(0o555)
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


def shelve(tmp_path, shelf, endings):
    """The files of a center that was killed, or with no endings, of one that has stopped."""
    with running(tmp_path / "r.db"):
        for ending in endings:
            shutil.copy(tmp_path / f"r.db{ending}", shelf)
    if not endings:
        shutil.copy(tmp_path / "r.db", shelf)
    for file in shelf.iterdir():
        file.chmod(0o444)
    return steps(tmp_path / "r.db")  # which also imports all that another user will need


@pytest.mark.parametrize("endings", [(), ("", "-wal"), ("", "-wal", "-shm")])
def test_a_recording_is_read_whole_from_a_read_only_folder(tmp_path, shelf, endings):
    expected = shelve(tmp_path, shelf, endings)
    before = {file: file.read_bytes() for file in shelf.iterdir()}
    with read_only(shelf), tempfile.TemporaryDirectory() as own:
        assert steps(shelf / "r.db") == expected == list(range(100))
        back_up(shelf / "r.db", Path(own, "copy.db"))
        assert steps(Path(own, "copy.db")) == expected
    assert {file: file.read_bytes() for file in shelf.iterdir()} == before


def test_a_log_that_may_not_be_read_is_named_and_not_left_out(tmp_path, shelf):
    shelve(tmp_path, shelf, ("", "-wal"))
    (shelf / "r.db-wal").chmod(0)
    with read_only(shelf), pytest.raises(InputError, match=r"r\.db-wal: permission denied"):
        steps(shelf / "r.db")


def test_a_center_that_starts_during_a_read_without_locks_fails_the_read(tmp_path, shelf):
    shelve(tmp_path, shelf, ())
    estimates = hushlink.read_recording(shelf / "r.db")
    with read_only(shelf):
        next(estimates)
    (shelf / "r.db").chmod(0o644)
    with running(shelf / "r.db"), pytest.raises(InputError, match="was written to while"):
        list(estimates)


def test_the_log_shrinks_again_after_a_long_reader(tmp_path):
    def save(recording, seq, size):
        recording.save(Journal(messages=[(0, seq, bytes(size))]))
        return (tmp_path / "r.db-wal").stat().st_size

    with running(tmp_path / "r.db") as recording:
        with closing(sqlite3.connect(tmp_path / "r.db")) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM sessions").fetchall()
            sizes = [save(recording, seq, LOG_BYTES) for seq in (1000, 1001)]
        sizes += [save(recording, seq, 10) for seq in (1002, 1003)]
    assert sizes[1] > 2 * LOG_BYTES >= 2 * sizes[-1]
