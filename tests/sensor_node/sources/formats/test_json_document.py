import io
import json

import pytest

from protocol.errors import InputError
from sensor_node.sources import open_stream

ROWS = [{"time": k, "a": {"v": k + 0.5}, "note": '}],{"'} for k in range(4)]
VALUES = [[0.5], [1.5], [2.5], [3.5]]
SHAPES = {
    "one line": json.dumps(ROWS),
    "indented": json.dumps(ROWS, indent=2),
    "an object to a line": "[\r\n" + ",\r\n".join(map(json.dumps, ROWS)) + "\r\n]\r\n",
    "arrays in an array": json.dumps([ROWS[:2], ROWS[2:]]),
    "one after another": "\n".join(json.dumps(row, indent=2) for row in ROWS),
}


class Trickle(io.BytesIO):
    def read1(self, size):
        return super().read1(1)


@pytest.mark.parametrize("shape", SHAPES)
def test_objects_are_rows_however_they_are_laid_out(read, shape):
    assert read(SHAPES[shape]).series[0].readings.tolist() == VALUES
    assert [[*row.values] for row in open_stream(Trickle(SHAPES[shape].encode()))] == VALUES


def test_a_stream_gives_an_object_as_soon_as_it_has_closed():
    pipe = Trickle(b'[{"v": 1}, {"v": 2}]')
    assert next(open_stream(pipe)).values == (1,) and pipe.tell() == len('[{"v": 1}')


@pytest.mark.parametrize("indent", [None, 1])
def test_the_array_may_lie_inside_an_object(read, indent):
    text = json.dumps({"channel": {"id": 9}, "feeds": ROWS}, indent=indent)
    assert read(text).series[0].readings.tolist() == VALUES


def test_a_document_may_have_comments_above_it_but_other_text_makes_it_no_table(read):
    assert read("// saved\n" + SHAPES["indented"]).series[0].readings.tolist() == VALUES
    with pytest.raises(InputError):
        read("saved\n" + SHAPES["indented"])


def test_arrays_that_are_alike_are_sensors(read):
    rows = [{"ts": k, "value": k} for k in range(3)]
    assert [one.id for one in read(json.dumps({"t": rows, "rh": rows})).series] == ["t", "rh"]


def test_a_damaged_or_unfinished_object_is_counted(read):
    log = read(SHAPES["indented"].replace("1.5", "1.5.")[:-20])
    assert log.series[0].readings.tolist() == [[0.5], [2.5]]
    assert log.tally == {"unreadable line": 2}


def test_damage_that_would_lose_the_rest_is_refused(read):
    with pytest.raises(InputError, match="the JSON is damaged"):
        read(SHAPES["one line"].replace("1.5", "1.5."))


def test_a_stream_does_not_take_many_rows_in_one_object_for_one_row():
    with pytest.raises(InputError, match="one object holds many rows"):
        list(open_stream(io.BytesIO(json.dumps({"feeds": ROWS * 2}).encode())))


def test_a_line_may_have_a_comma_after_its_last_field(read):
    assert read('{"v": 1,}\n{"v": 2, }\n').series[0].readings.tolist() == [[1], [2]]
