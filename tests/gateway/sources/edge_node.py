"""A pysparkplug edge node on the given loopback port. It obeys commands on standard input."""

import sys
import threading

import pysparkplug as sp


def metric(name, datatype, value, alias):
    # As if it last changed a day ago.
    return sp.Metric(
        sp.get_current_timestamp() - 86_400_000, name, datatype, value=value, alias=alias
    )


def on_command(_node, message):
    if [(m.name, m.value) for m in message.payload.metrics] == [("Node Control/Rebirth", True)]:
        asked.set()


asked = threading.Event()
client = sp.Client()
node = sp.EdgeNode("G", "N", [metric("air", sp.DataType.INT16, -7, 1)], client, on_command)
node.register(sp.Device("D", [metric("cl2", sp.DataType.FLOAT, 0.5, 2)]))
node.connect("127.0.0.1", port=int(sys.argv[1]))

for line in sys.stdin:
    match line.split():
        case ["air", value]:
            node.update([metric("air", sp.DataType.INT16, int(value), 1)])
        case ["alias", value]:
            # EdgeNode always sends names, so this goes past it.
            change = metric(None, sp.DataType.FLOAT, float(value), 2)
            topic = sp.Topic("G", sp.MessageType.DDATA, "N", "D")
            payload = sp.DData(change.timestamp, node._seq, (change,))
            client.publish(sp.Message(topic, payload, sp.QoS.AT_MOST_ONCE, False))
        case ["null"]:
            node.update_device("D", [metric("cl2", sp.DataType.FLOAT, None, 2)])
        case ["skip"]:
            _ = node._seq
        case ["rebirth"]:
            # EdgeNode has no rebirth of its own, but is born whenever it connects.
            asked.wait()
            node.disconnect()
            node.connect("127.0.0.1", port=int(sys.argv[1]))
        case ["unplug"]:
            node.deregister("D")
