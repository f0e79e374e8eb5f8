"""A day's move of the centres, from measured gradients and nothing else."""

import numpy as np

from clearwell.controller import objective
from clearwell.controller.gradients import Gradients, Mask
from clearwell.controller.tuning import Tuning
from clearwell.models.arrays import Floats

_PURSUED = 0.25  # the weight from which a term is named as the one pursued


class Descent:
    checkpointed = ("on_plateau", "heading")

    def __init__(self, strategy: str, limits: Floats, tuned: Tuning) -> None:
        self._strategy, self._limits, self._tuning = strategy, limits, tuned
        self.on_plateau, self.heading = False, np.zeros(len(tuned.speeds))

    def step(
        self, found: Gradients, centres: Floats, lagged: Floats, terms: Floats
    ) -> tuple[Floats, int]:
        """Return the move, and the number of the term that counts most."""
        limits, tuned, slopes = self._limits, self._tuning, found.slopes[:-1]
        centres = np.where(found.free, centres, lagged)
        # Where each term will peak once the sludge has caught up with the centre.
        coming = slopes @ (centres - lagged)
        # One that swings by much of its limit is curved, and outgrows the swing that was seen.
        swing = found.swing[:-1] * (1 + np.minimum(found.swing[:-1] / limits, 1))
        peaks = np.maximum(found.level[:-1] + coming + swing, terms[:-1])
        # A steep term gets a wider switch, or the centre would step right across it.
        steep = np.abs(slopes) @ tuned.speeds * tuned.time_constant
        bands = np.clip(steep, objective.BAND * limits, 0.5 * limits)
        switched = objective.switches(peaks, limits, bands)
        ranked = self._strategy in ("priority", "assisted")
        flat = objective.plateaus(found, limits, centres) * ranked
        self._head_across(flat * switched, centres, found.free)
        # A plateau that has been searched to the end of the range gives way to the next term.
        weighted = objective.weights(
            self._strategy, switched * (1 - flat * (not self.heading.any()))
        )
        if self._strategy == "summed":
            direction = objective.downhill_of_sum(found, limits, weighted)
        else:
            searched = weighted * np.append(flat, 0.0)
            direction = searched.sum() * self.heading + objective.downhill(
                found, limits, weighted - searched
            )
        return tuned.speeds * direction, int((weighted >= min(_PURSUED, weighted.max())).argmax())

    def _head_across(self, flat: Floats, centres: Floats, free: Mask) -> None:
        """What slope a plateau has is no guide, so search the side that has more range left."""
        edge = self._tuning.amplitudes * (1 + 1e-9)
        if not flat.any():
            self.on_plateau = False
        elif not self.on_plateau:
            self.on_plateau, self.heading = True, np.where(centres < 0.5, 1.0, -1.0)
        ended = np.where(self.heading > 0, centres >= 1 - edge, centres <= edge)
        self.heading = np.where(ended | ~free, 0.0, self.heading)
