"""Bare numbers, read with settings that were made for one column of a log."""

from sensor_node.sources.options import ARRIVAL, NONE, SourceOptions


def for_bare_numbers(options: SourceOptions) -> SourceOptions | None:
    """If they name one column, the numbers are that column, and there is no other to look for."""
    if len(options.columns) != 1 or options.columns[0].isdigit():  # which counts a place
        return None
    by_arrival = (options.time_column or "").lower() == ARRIVAL
    # The log's decimal comma would make 21.125 from a program a number in the thousands.
    return options.model_copy(
        update={"time_column": ARRIVAL if by_arrival else NONE, "id_column": NONE, "decimal": None}
    )
