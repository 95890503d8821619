"""How messages travel: sockets, keys, and what a message costs on each link."""
