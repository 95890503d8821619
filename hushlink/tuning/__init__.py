"""Chooses models from a log: the motions with the fewest messages, and calibrated noise for them.

`search` finds each family's best `candidates` by their `score`, `choice` picks among them and the
baselines, and `noise` scales the winner. `fitting` does all three for each sensor.
`targets` meets a budget; `rivals` and `held_rivals` say what the baselines would send.
`replay` runs the real transmitter, and `links` adds what a one-way link asks of a config.
`planning` serves `measure` and `sensor`; `tuner.tune` is the whole command.
"""
