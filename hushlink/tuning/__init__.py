"""Chooses models from a log: the motions with the fewest messages, and honest noise for them.

`planning` serves `measure` and `sensor`; `tuner.tune` is the whole command.
"""
