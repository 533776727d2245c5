"""Every monitor's verdict on one sample. None delays, latches or reacts: the fault table does."""

from collections.abc import Collection
from typing import NamedTuple

from gains.battery.model import Model
from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT, Verdict, verdict
from node.control.diagnostics import ranges
from node.control.diagnostics.balance import ChargeBalance, Swap, outlet_ahead
from node.control.diagnostics.converter import Converter
from node.control.diagnostics.pump import Pump
from node.control.estimation.observation import Basis, InForce, Observation, Phase
from node.control.sensors.readings import FAILED, GOOD, Scan
from node.control.types import Fault
from node.points.plc import SENSORS

_ALARMS = {name: sensor.alarm for name, sensor in SENSORS.items()}
_BY_QUALITY = {GOOD: ABSENT, FAILED: PRESENT}


class Findings(NamedTuple):
    verdicts: dict[str, Verdict]
    pump_on_test: bool
    unseen: float  # by which the stack's SOC has run away, if that pump has stalled


class Monitors:
    def __init__(self, model: Model, late_samples: int, standing: Collection[str]) -> None:
        self._model = model
        self._pump = Pump(model, Fault.PUMP_STALLED in standing)
        self._balance, self._swap = ChargeBalance(model), Swap(model)
        self._converter = Converter(model.rated_a, late_samples)
        # A slow monitor's stands until the next trend. A controller that gets this far works.
        self._verdicts: dict[str, Verdict] = {Fault.CONTROLLER: ABSENT}

    def reset(self, standing: Collection[str]) -> None:
        """Drop the evidence for these faults, which only current can renew. The rest keep theirs."""
        if Fault.PUMP_STALLED in standing:
            self._pump.reset()
        if Fault.OCVS_SWAPPED in standing:
            self._swap, self._verdicts[Fault.OCVS_SWAPPED] = Swap(self._model), CANNOT_TELL

    def judge(self, scan: Scan, seen: Observation, now: InForce, seconds: float) -> Findings:
        model, said, sample = self._model, self._verdicts, scan.sample
        said[Fault.LINK_LOST] = verdict(not scan.answered)
        said[Fault.PLC_FROZEN] = verdict(scan.frozen, scan.answered)
        read = sample is not None
        said[Fault.LOCAL_CONTROL] = verdict(bool(sample and sample.local_control), read)
        said[Fault.PLC_WATCHDOG] = verdict(bool(sample and sample.watchdog_tripped), read)
        for name, (_, quality) in scan.readings.items():
            said[_ALARMS[name]] = _BY_QUALITY.get(quality, CANNOT_TELL)

        flowing = now.phase is Phase.RUNNING
        gated = flowing and seen.outliers is not None and now.basis is not Basis.NONE
        said[Fault.OCV_SPIKES] = verdict(gated and bool(seen.outliers), gated)
        said[Fault.TEMPERATURE] = ranges.temperature(model, scan.good("temperature"))
        said[Fault.CELL_VOLTAGE] = ranges.cell_voltage(model, scan.good("stack_voltage"), flowing)
        ours = now.limits_a if said[Fault.LOCAL_CONTROL] is ABSENT else None
        said[Fault.LIMIT_IGNORED] = self._converter.judge(seen.current_a, ours)
        said[Fault.PUMP_STALLED] = self._pump.judge(scan, seen, now.flow, seconds)
        if seen.trend:
            balance, behind = self._balance.judge(seen.trend), outlet_ahead(seen, True) < -1
            said[Fault.CHARGE_BALANCE] = PRESENT if behind else balance
            said[Fault.OCVS_SWAPPED] = self._swap.judge(seen.trend)
            said[Fault.PUMP_WEAK] = ranges.weak_pump(model, seen)
            said[Fault.DEEP_DISCHARGE] = ranges.deep_discharge(model, seen)
            said[Fault.IMBALANCE] = ranges.imbalance(seen)
        return Findings(said, self._pump.test.running, self._pump.test.unseen)
