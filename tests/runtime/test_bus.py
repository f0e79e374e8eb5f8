import pytest

from clearwell.runtime.bus import InProcessBus
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.inputs_pb2 import Tick


def test_each_reader_gets_its_own_copy_in_order_and_only_of_its_plant():
    bus, heard = InProcessBus(), []
    bus.subscribe("a", Tick, lambda tick: tick.Clear())
    bus.subscribe("a", Tick, lambda tick: heard.append(tick.time.seconds))
    for plant, seconds in [("a", 2), ("b", 5), ("a", 1)]:
        bus.publish(plant, Tick(time={"seconds": seconds}))
    bus.drain()
    assert heard == [2, 1]


def test_a_service_may_write_only_its_own_topics():
    class Impostor:
        name = "gateway"

        def handle(self, message):
            return [Forecast()]

    bus = InProcessBus()
    bus.attach("a", Impostor())
    bus.publish("a", Tick())
    with pytest.raises(TypeError, match="gateway may not publish Forecast"):
        bus.drain()
