"""The receiver: links, tracks, estimators, recording and publishing."""

from protocol import moved

moved.install()
