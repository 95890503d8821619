"""Questions to the network that may take long, and so are asked on a thread of their own."""

import ipaddress
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from protocol.transport.addresses import host_of
from protocol.transport.sockets import ROUND_TRIP

Answer = TypeVar("Answer")


def in_background(question: Callable[[str], Answer], address: str) -> Future[Answer]:
    """Not on an executor, whose threads hold up an exit."""
    answer: Future[Answer] = Future()

    def ask() -> None:
        try:
            answer.set_result(question(address))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, name="hushlink look-up", daemon=True).start()
    return answer


def is_named(address: str) -> bool:
    """Whether its host is a name, which takes a look-up."""
    try:
        ipaddress.ip_address(host_of(address) or "::")
    except ValueError:
        return True
    return False


def resolve(address: str) -> list[str]:
    """The endpoint with each of its host's IP addresses, IPv4 first. Empty if there is none."""
    host, port = host_of(address), address.rpartition(":")[2]
    if host is None:
        return [address]
    try:
        found = socket.getaddrinfo(host, None, socket.AF_UNSPEC, socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    if not is_named(address):
        return [address]
    hosts = sorted(dict.fromkeys(str(entry[4][0]) for entry in found), key=lambda ip: ":" in ip)
    return [f"tcp://[{ip}]:{port}" if ":" in ip else f"tcp://{ip}:{port}" for ip in hosts]


def has_route(address: str) -> bool:
    """Whether a packet to a resolved endpoint could leave this machine. It sends none."""
    host = host_of(address)
    if host is None:
        return True
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((host, _port_of(address)))
    except OSError:
        return False
    return True


def needs_ipv6(address: str) -> bool | None:
    """Whether IPv6 alone leads to the host. None if nothing does."""
    usable = [found for found in resolve(address) if has_route(found)]
    return "[" in usable[0] if usable else None


def is_served(address: str) -> bool:
    """Whether a program is there. A forwarder with none behind it hangs up without a word."""
    host = host_of(address)
    if host is None:
        return True
    try:
        connection = socket.create_connection((host, _port_of(address)), 2 * ROUND_TRIP)
    except OSError:
        return False
    with connection:
        try:
            return bool(connection.recv(1))
        except OSError:
            return False


def _port_of(address: str) -> int:
    return int(address.rpartition(":")[2])
