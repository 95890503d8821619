"""Estimates a device's clock from the times at which its packets arrived. No I/O.

A packet arrives at the time of its last step plus a delay, and a delay is never negative. So the
clock is the lower envelope of arrival against step. docs/dating.md explains the method.

Within this package a packet is a point (x, y), both in seconds. x is its step times the period, and
y is its arrival less x: the time of step 0, if the packet was prompt and the clock is perfect.
"""
