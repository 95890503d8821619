import io

import pytest

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream, read_log
from sensor_node.sources.memory import read_source

LOG = b"time;room;temp\n" + b"".join(
    b"14.03.2025 10:0%d;%s;21,%d\n" % (k, room, k) for k in range(6) for room in (b"a", b"b")
)
TUNED = read_log(io.BytesIO(LOG), SourceOptions(id_column="room")).options


@pytest.mark.parametrize(
    "piped", [b"21\n21.125\n-3.5\n", b"21,0\n21,125\n-3,5\n", b"21\n21.125\n-3.50"]
)
def test_settings_for_one_column_take_bare_numbers_from_a_pipe(piped):
    stream = open_stream(io.BytesIO(piped), TUNED)
    assert list(stream) == [(None, None, (value,)) for value in (21, 21.125, -3.5)]
    assert stream.names == ("temp",)


def test_they_take_a_list_of_numbers_too():
    (series,) = read_source([21, 21.125], TUNED).series
    assert (series.names, series.readings.tolist()) == (("temp",), [[21], [21.125]])


@pytest.mark.parametrize("piped", [b"humidity\n40\n41\n", b"1;2\n3;4\n"])
def test_another_column_is_not_taken_for_it(piped):
    with pytest.raises(InputError, match="no column fits"):
        list(open_stream(io.BytesIO(piped), TUNED))
