"""The limits of the link. Each is far above real use, and docs/protocol.md states them."""

MAX_MESSAGE_BYTES = 256 * 1024
MAX_STATES = 64
MAX_READINGS = 32
MAX_NAME = 128
MAX_JUMP = 1_000_000  # steps from one message to the next
MAX_DROPOUTS = 1_000  # runs of steps without a full reading, in one message
MAX_STEP = 2**48
MAX_MAGNITUDE = 1e15  # of a reading
MAX_WIDTH = 24  # bytes in one number on the wire
