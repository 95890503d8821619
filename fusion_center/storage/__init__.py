"""The recording, and the history that is rebuilt from it."""
