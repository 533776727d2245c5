"""Whether the pump has stopped, by the sensors that tell soon: a flow meter, and the stack's voltage."""

from gains.battery.model import Model
from node.points.measurement import Measurement

STALLED_GAIN, RUNNING_GAIN = 0.25, 0.35
METER_PATIENCE_S = 5.0  # beyond three of the pump's time constants

STARVED_V = 0.4  # between a cell's voltage and the tank's OCV
NO_LOAD, FAIR_LOAD = 0.02, 0.2  # of the rated current
STARVED_PATIENCE_S = 30.0


class MeteredStall:
    def __init__(self, model: Model, sample_time_s: float) -> None:
        self.stalled = False
        self._patience_s = max(3 * sample_time_s, METER_PATIENCE_S + 3 * model.battery.pump.lag_s)
        self._low_for_s = 0.0

    def add(self, flow: float, command: float, seconds: float) -> None:
        """A meter that has failed, or a pump that is off, takes the alarm with it."""
        low = command > 0 and flow < (RUNNING_GAIN if self.stalled else STALLED_GAIN) * command
        self._low_for_s = self._low_for_s + seconds if low else 0.0
        self.stalled = self._low_for_s >= self._patience_s


class StarvedStack:
    """With no flow, a small current takes the cells far from their OCV, and they return when it stops.

    The voltage limit then cuts the current before the tank could show anything. A voltmeter that is
    wrong differs in that it stays wrong with no current.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._patience_s = STARVED_PATIENCE_S + 3 * model.battery.pump.lag_s
        self._since_s: float | None = None
        self._returned = False

    def shows_stall(self, sample: Measurement, command: float, seconds: float) -> bool:
        excess_v = sample.stack_v / self._model.battery.stack.cells - sample.inlet_ocv_v
        load = sample.current_a / self._model.rated_a
        far, loaded = abs(excess_v) > STARVED_V, abs(load) > NO_LOAD
        starved = far and loaded and excess_v * load > 0
        if not command or (not starved and (far or abs(load) > FAIR_LOAD)):
            self._since_s = None
        elif self._since_s is None:
            self._since_s, self._returned = 0.0 if starved else None, False
        elif (since_s := self._since_s + seconds) > 3 * self._patience_s:
            self._since_s = None
        else:
            self._since_s, self._returned = since_s, self._returned or not (far or loaded)
            return starved and self._returned and since_s >= self._patience_s
        return False
