"""Whether the pump has stopped, by a tank that stands still under current.

The outlet's cell may sit behind a pipe and show nothing of a stall. But a healthy tank also stands still
for minutes at low flow, until the stack's new content has come down the pipes. So a suspicion is first
put to the test of full flow, which costs a little pumping where a trip would cost the current. A layered
tank is slower still, so the current is then held low for a moment, unless `washout` settles it.

    RUNNING ── tank still ──▶ SUSPECT ── still after a flush ──▶ HELD ── still ──▶ STALLED
       ▲◀──── tank moves ───────┘◀──────── tank moves fast ───────┴◀─────────────────┘

Two things move a tank with no flow, and neither may clear the alarm. Self-discharge is too slow to.
The tank's dead corners draw it back against the charge that came before, and that sag is allowed for.
"""

import math
from enum import Enum, auto

from gains.battery.model import Model
from node.control.nominal import SLOW_TANK_PULL, Nominal
from node.control.residuals import Residuals

SMOOTHING_S = 12.0
LEAST_MOVE_V, NOISE_DEVIATIONS = 4.5e-4, 3.2
# In units of the least move that the inlet's OCV can show:
SUSPECT_AT, COUNTED_SUSPECT_AT, STALLED_AT, RESTARTED_AT = 2.0, 3.0, 4.0, 2.0
CLEARED_AT = 1.6  # to end a suspicion, or to count against the current; noise must not do either
LATE_STALLED_AT, LATE_S = 2.5, 60.0  # for a tank that answers this late
SUSPECT_WASHOUTS, FLUSH_WASHOUTS, SETTLED_WASHOUTS, FUTILE_WASHOUTS = 0.4, 1.0, 3.0, 10.0
# Since the tank last moved, so that all the tests end within five minutes of a stall:
SUSPECT_AFTER_S, VERDICT_BY_S = 140.0, 240.0
HOLD_S = 40.0  # at most
RESTLESS_HOLD_S = 70.0  # after a reversal, when the tank is hardest to foretell
FRESH_S, FAST_WITHIN_S = 60.0, 120.0


class Pumping(Enum):
    RUNNING = auto()
    SUSPECT = auto()
    HELD = auto()
    STALLED = auto()


class Path:
    """A sum of moves, in which a reversal does not undo the way that has been gone since."""

    def __init__(self) -> None:
        self.net = self._gone = self._lowest = self._highest = 0.0

    def add(self, move: float) -> None:
        self.net += move
        self._gone += abs(move)
        if self.net < self._lowest:
            self._lowest = self.net
        elif self.net > self._highest:
            self._highest = self.net

    @property
    def runs(self) -> tuple[float, float]:
        """Up from its lowest point, and down from its highest."""
        return self.net - self._lowest, self.net - self._highest

    @property
    def run(self) -> float:
        return max(self.runs, key=abs)

    @property
    def detour(self) -> float:
        """The sum of the moves against the net one."""
        return (self._gone - abs(self.net)) / 2


class StillTank:
    def __init__(self, model: Model, nominal: Nominal, inlet: Residuals) -> None:
        self._model = model
        self._nominal = nominal
        self._inlet = inlet
        self._pipe_washouts = model.battery.plumbing.outlet_pipe_l / model.stack_l
        self._smooth_v = math.nan
        self._late_rate = self._verdict_s = 0.0
        self.restless = False  # whether the current had turned before the latest hold
        self.restart()

    def restart(self, state: Pumping = Pumping.RUNNING) -> None:
        """Look for movement from here on."""
        self.state = state
        self._seen_v, self._sag = Path(), 0.0
        self._due, self._late_due, self._counted = Path(), Path(), Path()  # in SOC, as is the sag
        self._undue = self._washouts = self._seconds = 0.0

    @property
    def on_trial(self) -> bool:
        return self.state in (Pumping.SUSPECT, Pumping.HELD)

    @property
    def well_flushed(self) -> bool:
        return self.on_trial and self._washouts - self._pipe_washouts >= SETTLED_WASHOUTS

    @property
    def unseen(self) -> float:
        """How far the stack's SOC has run away, if the suspicion is right."""
        stacks = 1 + self._model.tank_l / self._model.stack_l
        return self._counted.net * stacks if self.on_trial else 0.0

    def add(self, inlet_v: float, resting: bool, seconds: float) -> None:
        """`inlet_v` is NaN for a spike."""
        least = self._follow(inlet_v, seconds)
        idle = resting and self.state is Pumping.RUNNING and not self._loaded()
        if idle or self._has_moved(least):
            self.restart()
        elif self.state is Pumping.STALLED:
            if self._seconds > FAST_WITHIN_S:
                self.restart(Pumping.STALLED)
        else:
            self._expect(seconds)
            self._judge(least)

    def _follow(self, inlet_v: float, seconds: float) -> float:
        """Returns the least move that the reading can show, in SOC."""
        nominal, share = self._nominal, -math.expm1(-seconds / SMOOTHING_S)
        if math.isnan(self._smooth_v):
            self._smooth_v = inlet_v
        if not math.isnan(inlet_v):
            self._seen_v.add(move_v := share * (inlet_v - self._smooth_v))
            self._smooth_v += move_v
        self._seconds += seconds
        self._sag -= SLOW_TANK_PULL * nominal.slow_rate * seconds
        rate = nominal.tank_change / seconds
        self._late_rate += -math.expm1(-seconds / LATE_S) * (rate - self._late_rate)
        noise_v = self._inlet.noise_v * math.sqrt(2 * share / (2 - share))
        least_v = max(LEAST_MOVE_V, NOISE_DEVIATIONS * noise_v, 0.9 * self._inlet.step_v)
        return least_v / self._inlet.volts_per_soc

    def _has_moved(self, least: float) -> bool:
        seen_v = self._seen_v
        enough = RESTARTED_AT if self.state is Pumping.STALLED else CLEARED_AT
        for move_v in seen_v.runs:
            if self._beyond_sag(move_v / self._inlet.volts_per_soc) > enough * least:
                return True
        if self.state is not Pumping.RUNNING or seen_v.net * self._due.net < 0:
            return False
        moved = self._beyond_sag(seen_v.net / self._inlet.volts_per_soc)
        return moved > least and not self._is_stale()

    def _is_stale(self) -> bool:
        """After a long wait at low flow, noise may finish a small move from before the stall."""
        return self._seconds > FRESH_S and self._washouts < SUSPECT_WASHOUTS

    def _beyond_sag(self, move: float) -> float:
        """The size of a move, less what needs no flow.

        After a reversal the tank sags the way that it should go. That raises no suspicion, and
        on trial half of what is due still counts.
        """
        running = self.state is Pumping.RUNNING
        if self._sag * move <= 0 or (running and self._counted.net * move > 0):
            return abs(move)
        due = self._due.run
        return abs(move) - min(abs(self._sag), abs(due) / 2 if self._sag * due > 0 else math.inf)

    def _loaded(self) -> bool:
        """Whether current has lately flowed, so that a pause in it does not wipe the evidence."""
        return self._seconds < SUSPECT_AFTER_S and abs(self._counted.net) > 1e-4

    def _expect(self, seconds: float) -> None:
        """What the tank should have done, with the pump running."""
        nominal = self._nominal
        self._due.add(nominal.tank_change)
        self._late_due.add(self._late_rate * seconds)
        self._counted.add(nominal.counted)
        self._washouts += nominal.washouts
        # After the current has fallen, the tank's dead corners may hold it still.
        self._undue += SLOW_TANK_PULL * (nominal.slow_rate * seconds - nominal.counted)

    def _unexcused(self, move: float) -> float:
        return self._beyond_sag(move) - abs(self._undue) * (self._undue * move > 0)

    def _is_overdue(self, least: float) -> bool:
        """A current that comes and goes leaves the tank in doubt, but does a stalled stack no harm."""
        return (
            self._unexcused(self._due.run) >= STALLED_AT * least
            and abs(self._late_due.run) >= LATE_STALLED_AT * least
            and self._unexcused(self._counted.net) >= STALLED_AT * least
        )

    def _judge(self, least: float) -> None:
        due = self._unexcused(self._due.run) / least
        counted = self._unexcused(self._counted.run) / least
        washouts = self._washouts - self._pipe_washouts
        if self.state is Pumping.RUNNING:
            pumped, waited = washouts >= SUSPECT_WASHOUTS, self._seconds >= SUSPECT_AFTER_S
            if (pumped and due >= SUSPECT_AT) or (waited and counted >= COUNTED_SUSPECT_AT):
                if self._is_stale():
                    self._seen_v, self._sag = Path(), 0.0
                self.state, self._washouts = Pumping.SUSPECT, 0.0
        elif self.state is Pumping.HELD:
            if self._seconds >= self._verdict_s:
                self.state, self._seconds = Pumping.STALLED, 0.0
        elif washouts >= FLUSH_WASHOUTS and self._is_overdue(least):
            self.state, self._verdict_s = Pumping.HELD, min(self._seconds + HOLD_S, VERDICT_BY_S)
            self.restless = self._counted.detour > least / 2
            if self.restless:
                self._verdict_s = self._seconds + RESTLESS_HOLD_S
        elif washouts >= FUTILE_WASHOUTS:
            self.restart()  # the current has stopped, so nothing can show
