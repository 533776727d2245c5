"""The current as the controller follows it: without its noise and its sensor's zero."""

from gains.battery.model import Direction, Model, clamp
from node.control.estimation.observation import LARGEST_ZERO
from node.control.estimation.smoothing import NoiseMeter, StepSmoother
from node.control.sensors.readings import ACTIVE_ABOVE

# Shares of the rated current.
REST_BELOW = 0.01
NOISE_GUESS, NOISE_FLOOR = 0.004, 0.0002

SETTLE_S = 3600.0  # after a real load, before the tank is quiet enough to judge by
WINDOW_S = 1800.0


class Current:
    def __init__(self, model: Model, zero_a: float) -> None:
        self.smooth = StepSmoother(
            NoiseMeter(NOISE_GUESS * model.rated_a, NOISE_FLOOR * model.rated_a)
        )
        self.direction = Direction.CHARGE  # of the latest current, kept through a rest
        self.resting = True
        self.zero_a = zero_a
        self._model = model
        self._quiet_s = 0.0
        self._start: float | None = None
        self._seconds = self._coulombs = 0.0

    def add(self, reading_a: float | None) -> float | None:
        """Returns it without the sensor's zero."""
        if reading_a is None:
            return None
        self.smooth.add(reading_a - self.zero_a)
        load = self.smooth.value / self._model.rated_a
        if abs(load) > ACTIVE_ABOVE:
            self.direction = Direction.CHARGE if load > 0 else Direction.DISCHARGE
            self.resting = False
        elif load * self.direction < REST_BELOW:
            self.resting = True
        return reading_a - self.zero_a

    def learn_zero(self, tank_soc: float | None, seconds: float) -> None:
        """A small current that the tank does not show is the sensor's. None says the tank is not seen."""
        model, amps = self._model, self.smooth.value
        small = tank_soc is not None and abs(amps + self.zero_a) < LARGEST_ZERO * model.rated_a
        self._quiet_s = self._quiet_s + seconds if small else 0.0
        if tank_soc is None or self._quiet_s < SETTLE_S:
            self._start = None
            return
        if self._start is None:
            self._start, self._seconds, self._coulombs = tank_soc, 0.0, 0.0
        self._seconds += seconds
        self._coulombs += amps * seconds
        if self._seconds >= WINDOW_S:
            stored_l = (tank_soc - self._start) * (model.tank_l + model.stack_l) / self._seconds
            true_a = model.coulombs_per_l * (
                stored_l + model.self_discharge(tank_soc) * model.stack_l
            )
            read_a, most_a = self._coulombs / self._seconds, LARGEST_ZERO * model.rated_a
            if abs(read_a) > REST_BELOW * model.rated_a and abs(true_a) < 0.4 * abs(read_a):
                self.zero_a = clamp(self.zero_a + read_a, -most_a, most_a)
            self._start = None
