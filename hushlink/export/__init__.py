"""Estimates on their way out: to files, and to other programs."""
