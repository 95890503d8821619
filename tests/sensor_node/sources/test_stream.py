import contextlib
import io
import subprocess
import sys
import tracemalloc
from itertools import chain, count, islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream
from sensor_node.sources.scan import MAX_SERIES


class Pipe:
    """Gives one piece for each read, and counts them."""

    def __init__(self, pieces):
        self.pieces, self.reads = iter(pieces), 0

    def read(self, size):
        self.reads += 1
        return next(self.pieces, b"")


GGA = b"$GPGGA,12000%d,5000.0,N,00500.0,E,1,8,1,3,M,0,M,,\r\n"
POINT = b'<trkpt lat="50" lon="5"><time>2024-03-15T00:00:0%dZ</time></trkpt>\n'


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ([], b"%d\n"),
        ([b"Title\n", b"time,v\r"], b"%d,1.5\r"),
        ([], b'{"v": %d}\n'),
        ([b'{"class":"VERSION"}\n'], GGA),
        ([b"<gpx><trk><trkseg>\n"], POINT),
    ],
)
def test_a_row_comes_before_the_next_line_is_asked_for(head, line):
    pipe = Pipe([*head, *(line % k for k in range(4))])
    arrivals = [pipe.reads for _ in islice(open_stream(pipe), 3)]
    assert arrivals == [len(head) + k for k in (1, 2, 3)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_may_arrive_a_byte_at_a_time(encoding):
    stream = open_stream(Pipe(bytes([b]) for b in "t;°C\r\n0;1,5\r\n1;2\r\n".encode(encoding)))
    assert (list(stream), stream.names) == ([(None, 0, (1.5,)), (None, 1, (2,))], ("°C",))


def test_bad_lines_are_counted_and_the_stream_goes_on(caplog):
    lines = [b"time,v\n0,ERROR\n", b"\xff\x00?\n", b"1,2,3\n", *[b"9" * 60_000] * 20, b"\n3,4\n"]
    stream = open_stream(Pipe(lines))
    np.testing.assert_array_equal(
        [(row.time, *row.values) for row in stream], [(0, np.nan), (3, 4)]
    )
    assert stream.tally == {
        "unreadable time": 1,
        "more cells than the header": 1,
        "line too long": 1,
    }
    assert "line 4 skipped" in caplog.text


def test_a_first_row_without_its_time_does_not_cost_the_stream_its_clock():
    assert list(open_stream(io.BytesIO(b"time,v\n,1\n7,2\n"))) == [(None, 7, (2,))]


def test_a_stream_that_never_shows_a_time_is_refused():
    with pytest.raises(InputError, match="--time-column"):
        next(open_stream(Pipe(chain([b"time,v\n"], [b"soon,1\n"] * 50))))


def test_a_json_stream_may_begin_without_a_wanted_field():
    lines = b'{"hello":1}\n{"a":1}\n{"a":2,"b":3}\n'
    rows = open_stream(io.BytesIO(lines), SourceOptions(columns=("a", "b")))
    np.testing.assert_array_equal([row.values for row in rows], [(1, np.nan), (2, 3)])


def test_memory_does_not_grow_with_the_stream():
    lines = (b"%d,s%d,1.5\nnoise %d\n" % (k, k, k) for k in count())
    rows = iter(open_stream(Pipe(chain([b"time,device,v\n"], lines))))
    list(islice(rows, MAX_SERIES))  # each id has some state, up to this many
    tracemalloc.start()
    for _ in islice(rows, 3000):
        pass
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 20_000


PARTS = ["time", "v", "lat", "lon", "id", ",", ",", ";", "\n", "\n", '"', "1", "2.5", "1e400", " "]
PARTS += ["2024-03-14", "12:00", "1/2/24", "ERROR", '{"v":', "}", "<gpx>", "$GPGGA,", "\0", "é"]


@given(st.lists(st.sampled_from(PARTS), max_size=40))
def test_any_text_gives_well_formed_rows_or_an_input_error(parts):
    stream = open_stream(io.BytesIO("".join(parts).encode()))
    with contextlib.suppress(InputError):
        for row in stream:
            assert len(row.values) == len(stream.names) and not np.isinf(row.values).any()


def test_importing_the_package_loads_no_parser():
    code = "import sys, sensor_node.sources; print({'dateutil', 'defusedxml'} & set(sys.modules))"
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root).strip() == b"set()"


@pytest.mark.parametrize("times", [("10", "20"), ("2025-03-14T10:00:00Z", "2025-03-14T10:00:10Z")])
def test_beside_the_time_a_column_t_is_a_reading_though_it_rises(times, read):
    text = "time,t,h\n{},4.3,50\n{},4.4,51\n".format(*times).encode()
    rows = list(open_stream(Pipe(text.splitlines(keepends=True))))
    assert [list(row.values) for row in rows] == [[4.3, 50], [4.4, 51]]
    assert read(text).series[0].names == ("t", "h")
