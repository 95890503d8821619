"""Hindsight: each step estimated again, once the next event has come."""
