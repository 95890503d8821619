"""From each sensor's messages to its track's estimates. Silence is proved in `feed`. No I/O."""
