"""The receiver: links, tracks, estimators, recording and publishing."""
