"""The transmitter: sources, local estimator, trigger, uplink."""

from protocol import moved

moved.install()
