import numpy as np

from sensor_node.node import Node, Terms
from sensor_node.settings import SensorSettings
from tests import bench
from tests.commands import free_address

FOR_EVER = 3600.0  # far beyond the tests' time limit


def test_a_node_in_a_hurry_does_not_wait_for_a_center_that_is_not_there():
    node = Node(Terms(bench.contract()), SensorSettings(connect=free_address(), give_up=FOR_EVER))
    node.push(0, np.zeros(2))
    node.hurry(FOR_EVER)
    assert node.close().undelivered == 2  # the event, and the last word
