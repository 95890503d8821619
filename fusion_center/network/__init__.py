"""The center's sockets: where sensors come in, and where estimates go out."""
