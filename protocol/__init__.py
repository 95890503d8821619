"""What both ends must agree on: model, Kalman step, trigger, contract, messages and keys."""

from protocol.compat import moved

moved.install()
