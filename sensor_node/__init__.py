"""The transmitter: sources, local estimator, trigger, uplink."""

from protocol.compat import moved

moved.install()
