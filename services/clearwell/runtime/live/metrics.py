"""A bus process's Prometheus metrics. None is labelled by plant: there may be thousands."""

from prometheus_client import Counter, Gauge, Histogram

HANDLED = Counter("clearwell_messages_handled", "Messages handled and stored.", ["kind"])
HANDLING = Histogram(
    "clearwell_handling_seconds",
    "Time that a service took over one message.",
    buckets=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 10),
)
SET_ASIDE = Counter("clearwell_set_aside", "Inputs that could not be used.", ["cause"])
REPEATS = Counter("clearwell_repeats", "Messages that had been handled already.")
GAPS = Counter("clearwell_out_of_turn", "Messages that came before an earlier one, and must wait.")
REFILLED = Counter("clearwell_refilled", "Messages sent again to a reader that lacked them.")
LOST = Counter("clearwell_lost", "Messages that a reader lacked and the writer no longer had.")
SPOOLED = Gauge("clearwell_spooled_messages", "Messages kept until every reader has stored them.")
SPOOLED_BYTES = Gauge("clearwell_spooled_bytes", "The size of those messages.")
WAITING = Gauge("clearwell_waiting_messages", "Messages received and not yet handled.")
TROUBLED = Gauge("clearwell_troubled_plants", "Plants with a problem; clearwell status names them.")
LAST_HANDLED = Gauge("clearwell_last_handled_timestamp_seconds", "When a message was last handled.")
