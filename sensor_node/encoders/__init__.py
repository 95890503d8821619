"""Encoders turn a transmitter's events into messages. `base` has the interface."""

from protocol.contract import Contract
from protocol.geo.frame import Frame
from sensor_node.encoders.base import Encoder
from sensor_node.encoders.held import HeldEncoder
from sensor_node.encoders.plain import PlainEncoder
from sensor_node.encoders.polyline import HeldPolylineEncoder, OneWayPolylineEncoder
from sensor_node.encoders.standalone import OneWayEncoder


def encoder_for(contract: Contract, frame: Frame | None = None, boot: int = 0) -> Encoder:
    """The encoder that a contract asks for. Only one-way packets need `frame` and `boot`."""
    if contract.one_way is not None:
        one_way = OneWayPolylineEncoder if contract.polyline else OneWayEncoder
        return one_way(contract, frame, boot)
    if contract.holding is not None:
        return (HeldPolylineEncoder if contract.polyline else HeldEncoder)(contract)
    return PlainEncoder(contract)
