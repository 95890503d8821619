"""Opens a source as the config says, and tells the user how it was read."""

import logging
import os
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

from hushlink.config import Config
from protocol.errors import InputError
from sensor_node.sources import Log, SourceOptions, Stream, open_stream
from sensor_node.sources.angles import angle_hint, check_angles, likely_angles, with_angles
from sensor_node.sources.described import POSITION, Described
from sensor_node.sources.memory import Source, read_source
from sensor_node.sources.text import Readable

log = logging.getLogger("hushlink")

# A model that was fitted to a log lets its level start anywhere. No simulation can draw that.
_DIFFUSE_PRIOR = 1e15  # a prior variance, over that of the noises


def load_log(source: Source, config: Config) -> Log:
    periods = {key or None: own.period for key, own in config.sensors.items() if own.period}
    options, described = _source_options(config)
    read = _with_angles(read_source(source, options, periods, described), config)
    for note in read.notes:
        log.info("%s", note)
    for warning in read.warnings:
        log.warning("%s", warning)
    for advice, urgent in read.advice.items():
        log.log(logging.WARNING if urgent else logging.INFO, "%s", advice)
    tell_skipped(read.tally)
    return read


def described_by(config: Config) -> Described:
    tables = config.columns.items()
    return Described(
        states={name: table.labels or () for name, table in tables if table.kind == "state"},
        counters=[name for name, table in tables if table.kind == "counter"],
        bounded=[name for name, table in tables if table.minimum is not None],
        stands_for={name: table.stands_for for name, table in tables if table.stands_for},
        by_name=config.named or POSITION in config.selected,
    )


def _source_options(config: Config) -> tuple[SourceOptions, Described]:
    """How the config has a source read: describing a column selects it."""
    return config.source.model_copy(update={"columns": config.selected}), described_by(config)


def _with_angles(read: Log, config: Config) -> Log:
    names = (name for one in read.series for name in _beside_position(one.names, one.frame))
    check_angles(config.source.angle, dict.fromkeys(names))
    wanted = config.angles
    likely = (
        name
        for one in read.series
        for name in likely_angles(one.names, wanted, one.readings)
        if name in _beside_position(one.names, one.frame) and name not in one.labels
    )
    return replace(
        read,
        series=[with_angles(one, wanted) for one in read.series],
        warnings=[*read.warnings, *map(angle_hint, dict.fromkeys(likely))],
        options=read.options.model_copy(update={"angle": wanted}),
    )


def _beside_position(names: tuple[str, ...], has_position: object) -> tuple[str, ...]:
    return names[2:] if has_position else names


def review_angles(stream: Stream, sensor_id: str | None, config: Config) -> None:
    """For a live source's sensor, of which only the names of its readings are known."""
    names = _beside_position(stream.names_of(sensor_id), stream.is_geographic(sensor_id))
    if stream.format != "MQTT":  # where the angle may be on a topic that is yet to come
        check_angles(config.source.angle, names)
    for name in likely_angles(names, config.angles, None):
        stream.warn(angle_hint(name))


def tell_skipped(tally: Counter[str]) -> None:
    if tally:
        causes = ", ".join(f"{cause}: {count:,}" for cause, count in tally.most_common())
        log.info("rows merged or skipped, by cause: %s", causes)


def is_live(source: str) -> bool:
    """Standard input, a named pipe and a serial port have no end to wait for."""
    return source == "-" or Path(source).is_fifo() or Path(source).is_char_device()


def load_stream(source: str, config: Config) -> Stream:
    options, described = _source_options(config)
    # Unbuffered, so that a line is handled as it arrives. It stays open until the process ends.
    try:
        port = _serial_port(source, config.source.baud)
        if port is not None:
            return open_stream(port, options, source, described)
        if config.source.baud:
            log.warning("--baud has no effect, as the source is not the path of a serial port")
        if source == "-":
            return open_stream(
                open(sys.stdin.fileno(), "rb", 0, closefd=False), options, described=described
            )
        return open_stream(Path(source).open("rb", 0), options, source, described)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def _serial_port(source: str, baud: int | None) -> Readable | None:
    if source == "-" or not Path(source).is_char_device():
        return None
    from sensor_node.sources.serial_port import SerialPort, is_serial_port

    # Without these flags a port would wait for a modem's carrier, and its loss would be a signal.
    descriptor = os.open(source, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        return SerialPort(source, descriptor, baud) if is_serial_port(descriptor) else None
    finally:
        os.close(descriptor)


def check_simulated(config: Config) -> None:
    """Raise `InputError` if the config describes a real source, so that one must be given.

    Otherwise a simulated target would be recorded under a real sensor's name.
    """
    options = config.source.model_dump(exclude={"period"}, exclude_defaults=True)
    model = config.model
    if options:
        sign = f"it sets source.{next(iter(options))}"
    elif config.columns or config.named:
        sign = "it describes columns"
    elif config.sensors:
        sign = "it has a table for each sensor of a log"
    elif model is not None and model.prior_cov.max() > _DIFFUSE_PRIOR * (
        model.Q.max() + model.R.max()
    ):
        sign = "its model was tuned on a log"
    else:
        return
    raise InputError(
        f"no SOURCE is given, but the config is for a real one ({sign}): "
        "give a file, or - for a pipe"
    )
