"""The receiver: links, tracks, estimators, recording and publishing."""

from protocol.compat import moved

moved.install()
