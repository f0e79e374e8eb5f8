"""The steps that bring a checkpoint of an earlier format up to the present one.

Each edits a checkpoint's document in place, and is given those of every service. The document has
the "owner", the "state" and the "arrays" that the state refers to. A step states the layouts of its
own time, so it imports nothing from the services.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Document = dict[str, Any]


def _to_several_targets(document: Document) -> None:
    """Make the learning of a corrector or trainer its first target's, with two more members."""
    state = document["state"]["object"]
    if document["owner"]["service"] == "corrector":
        _add_members(state, document["arrays"])
        kept = "position", "dark", "latest", "hindsight"
        _nest(state, "first", state.keys() - kept)
    elif document["owner"]["service"] == "trainer":
        state["trainings"] = state["version"]
        _nest(state, "first", state.keys() - {"version"})


def _add_members(corrector: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Add the trees, which are the network until some are grown, and the model as it stands."""
    twin, network = 1, 3
    blend = corrector["blend"]["object"]
    moments, weights = (blend[name]["array"] for name in ("moments", "weights"))
    like = [0, 1, 2, 3, network, twin]
    arrays[moments] = arrays[moments][np.ix_(like, like)]
    # Nothing is known of the model's errors, so it starts as by far the worst.
    arrays[moments][-1, -1] += 10 * arrays[moments].trace()
    arrays[weights] = np.append(arrays[weights], [0.0, 0.0])
    for item in corrector["issued"]["dict"]:
        numbers = item["tuple"][1]["tuple"]  # three of the interval, and then the members
        numbers += numbers[3 + network], numbers[3 + twin]


def _nest(attributes: dict[str, Any], name: str, moved: Iterable[str]) -> None:
    """Move some of an object's attributes into a new object, which becomes the attribute `name`."""
    attributes[name] = {"object": {key: attributes.pop(key) for key in moved}}


# By format N, the step that makes a document one of format N + 1.
MIGRATIONS: dict[int, Callable[[Document], None]] = {1: _to_several_targets}
