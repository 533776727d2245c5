"""What the current and the pump's command should do by the battery file alone, as a `Trend`."""

import math

from gains.battery.model import Model, clamp
from node.control.estimation.observation import SLOW_TANK_S, Socs, Trend
from node.control.estimation.ocv_cell import OcvCell
from node.control.estimation.twin import washed
from node.control.estimation.wear_filter import STRIDE_S
from node.control.sensors.readings import ACTIVE_ABOVE

DRIFT_V_PER_K = -1.6e-3  # of an OCV, at most
SMOOTHING_S = 12.0
LEAST_MOVE_V, NOISE_DEVIATIONS = 4.5e-4, 4.5


class Mover:
    """One OCV cell's believed readings. Its moves are in volts, which no thermometer can shift."""

    def __init__(self) -> None:
        self.readings: list[tuple[float, float]] = []  # as SOC, and in volts
        self._smooth_v = 0.0

    def take(self, share: float) -> tuple[float | None, float]:
        """Their mean SOC, and how far the smoothed reading has moved."""
        readings, self.readings = self.readings, []
        if not readings:
            return None, 0.0
        soc, volts = (sum(column) / len(readings) for column in zip(*readings, strict=True))
        move_v = share * (volts - self._smooth_v) if self._smooth_v else 0.0
        self._smooth_v = (self._smooth_v or volts) + move_v
        return soc, move_v


class Nominal:
    def __init__(self, model: Model, inlet: OcvCell) -> None:
        self._model, self._cell = model, inlet
        self.gap = self._slow_rate = self._celsius = 0.0
        self.forget_readings()
        self._begin()

    def _begin(self) -> None:
        self._samples = self._seconds = self._litres = self._coulombs = 0.0
        self.unbroken = True

    def forget_readings(self) -> None:
        """For when the OCVs have jumped."""
        self._movers = Mover(), Mover()

    def add(self, flow: float, current_a: float, seconds: float) -> bool:
        """Returns whether a trend is due."""
        self._samples += 1
        self._seconds += seconds
        self._litres += flow * seconds
        self._coulombs += current_a * seconds
        return self._seconds >= STRIDE_S

    def note(self, socs: Socs, volts: tuple[float | None, ...]) -> None:
        for mover, soc, reading_v in zip(self._movers, socs, volts, strict=True):
            if soc and reading_v:
                mover.readings.append((soc, reading_v))

    def trend(self, soc: float, celsius: float, counting: bool) -> Trend:
        model, seconds, litres = self._model, self._seconds, self._litres
        converted = self._coulombs / (model.coulombs_per_l * model.stack_l)
        converted -= seconds * model.self_discharge(soc)
        load, counted = self._coulombs / (model.rated_a * seconds), model.mixed_soc(0.0, converted)
        if abs(load) <= ACTIVE_ABOVE:  # it is then a sensor's zero, and a guess at the leak
            converted = 0.0
        z = litres * model.exchange_per_l(0.0)
        kept, added = washed(z)
        mean_gap = kept * self.gap + added * converted
        self.gap = clamp(self.gap + converted - z * mean_gap, -1.0, 1.0)
        self._slow_rate -= math.expm1(-seconds / SLOW_TANK_S) * (
            counted / seconds - self._slow_rate
        )
        cell, share = self._cell, -math.expm1(-seconds / SMOOTHING_S)
        (inlet, inlet_v), (outlet, outlet_v) = (mover.take(share) for mover in self._movers)
        by_outlet = counting and inlet is None
        noise_v = cell.noise_v * math.sqrt(2 * share / (2 - share) / self._samples)
        least_v = max(LEAST_MOVE_V, NOISE_DEVIATIONS * noise_v, 1.1 * cell.step_v)
        drift_v, self._celsius = DRIFT_V_PER_K * (celsius - (self._celsius or celsius)), celsius
        move, least, drift = (
            v / cell.volts_per_soc for v in (outlet_v if by_outlet else inlet_v, least_v, drift_v)
        )
        trend = Trend(
            seconds, litres / model.stack_l, load, counted,
            litres * mean_gap / model.tank_l, self.gap, self._slow_rate, inlet, outlet,
            move if (outlet if by_outlet else inlet) else None, least, drift, self.unbroken,
        )  # fmt: skip
        self._begin()
        return trend
