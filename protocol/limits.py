"""The limits of the link. Each is far above real use, and docs/protocol.md states them."""

MAX_MESSAGE_BYTES = 256 * 1024
MAX_STATES = 64
MAX_READINGS = 32
MAX_NAME = 128
MAX_JUMP = 1_000_000  # steps from one message to the next
MAX_DROPOUTS = 1_000  # runs of steps without a full reading, in one message
MAX_ENTRIES = 1_000  # events and notices in one packet
FULL_PACKET = 4096  # bytes at which a packet takes no further entry
MAX_PACKET_BYTES = 16_384  # a full packet, and the longest entry
MAX_STEP = 2**48
MAX_MAGNITUDE = 1e15  # of a reading
MAX_WIDTH = 24  # bytes in one number on the wire

MAX_SENSORS = 20_000  # names at one center, unless --max-sensors says otherwise
MAX_SENSORS_PER_TRACK = 100
HELLOS_PER_CONNECTION = (10, 20)  # a second, and at once
HELLOS_PER_CENTER = (2_000, 10_000)
MAX_HELD = 1_000  # messages kept from beyond a gap in one sensor's sequence
BUSY_QUEUE = 50_000  # of one sensor's messages awaiting estimation; then it is told to wait
FULL_QUEUE = 200_000  # and then more are dropped, to be asked for again
