"""Services that take up each correction and calibration when another run did."""

from collections.abc import Mapping

from google.protobuf.message import Message

from clearwell.corrector.service import Corrector
from clearwell.errors import InputError
from clearwell.estimator.service import Estimator
from clearwell.plant.plant import Plant
from clearwell.replay.versions import Versions
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.training_pb2 import Correction, Example


class PinnedEstimator(Estimator):
    """Follows the other run's calibrations, and with them its operators' pins and rollbacks."""

    def __init__(self, plant: Plant, versions: Versions) -> None:
        super().__init__(plant)
        self._versions = versions.parameters
        self._known = [Parameters(), *(versions.published or ())]

    def handle(self, message: Message) -> list[Estimate]:
        if isinstance(message, Parameters):
            self._known.append(message)
            return []
        if isinstance(message, Frame):
            wanted = self._versions.get(message.time.seconds, self.parameters.version)
            if wanted != self.parameters.version:
                # The newest, since a calibrator that lost its state may have used a number twice.
                known = [p for p in self._known if p.version == wanted and p.step < message.step]
                if not known:
                    raise InputError(
                        f"the other run used parameter version {wanted}, and this one has not made "
                        "it by then; give it the same plant file and records"
                    )
                self.parameters = known[-1]
        return super().handle(message)


class PinnedCorrector(Corrector):
    """`versions` gives the correction's version by the time of issue.

    Live, a training ends when it ends. But for that and the calibrations, a live run and a replay
    of the same records do not differ.
    """

    def __init__(self, plant: Plant, versions: Mapping[int, int]) -> None:
        super().__init__(plant)
        self._versions = versions
        self._waiting: list[Correction] = []

    def handle(self, message: Message) -> list[Forecast | Example]:
        if isinstance(message, Correction):
            self._waiting.append(message)
            return []
        if isinstance(message, Prediction):
            wanted = self._versions.get(message.frame.time.seconds)
            while self._waiting and (wanted is None or self._waiting[0].version <= wanted):
                super().handle(self._waiting.pop(0))
        return super().handle(message)
