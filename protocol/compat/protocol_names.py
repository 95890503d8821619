"""Where the released modules and names of `protocol` are now."""

# A module's released path, and its path today.
MODULES: dict[str, str] = {
    "protocol.codec": "protocol.encoding.codec",
    "protocol.handshake": "protocol.transport.handshake",
    "protocol.keys": "protocol.transport.keys",
    "protocol.messages": "protocol.encoding.messages",
    "protocol.moved": "protocol.compat.moved",
    "protocol.old_names": "protocol.compat.old_names",
    "protocol.sockets": "protocol.transport.sockets",
    "protocol.wire": "protocol.transport.costs",
}

# A module by its path today, the names that it was released with, and what they are called now.
NAMES: dict[str, dict[str, str]] = {}
