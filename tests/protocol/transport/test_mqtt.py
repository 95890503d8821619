import socket
from contextlib import closing

from protocol.transport.mqtt import Broker, BrokerConnection
from tests.commands import until


def test_a_subscription_that_the_broker_refuses_is_warned_of(caplog):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        broker = Broker.named(f"mqtt://127.0.0.1:{listener.getsockname()[1]}")
        with closing(BrokerConnection(broker, ["v3/#"], print)), listener.accept()[0] as client:
            client.recv(1000)
            client.sendall(bytes.fromhex("20 02 00 00"))  # CONNACK
            request = client.recv(1000)[2:4]
            client.sendall(b"\x90\x03" + request + b"\x80")  # SUBACK, with a failure
            until(lambda: "does not let this user subscribe to v3/#" in caplog.text)
