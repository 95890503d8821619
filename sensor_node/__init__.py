"""The transmitter: sources, local estimator, trigger, uplink."""
