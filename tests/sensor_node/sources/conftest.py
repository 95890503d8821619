import pytest

from sensor_node.sources import SourceOptions, read_log


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, and hold every log to its own account of the rows."""

    def read(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        log = read_log(path, SourceOptions(**options))
        assert log.rows == sum(len(series.steps) for series in log.series) + log.tally.total()
        return log

    return read
