"""Deliveries take a sensor's messages to the center. `base` has the interface.

`reliable` keeps each message until the center confirms it, with `outbox`, `sessions`, `spool` and
`zeromq`. `outlets` and `udp` send one-way packets, and hear nothing back.
"""
