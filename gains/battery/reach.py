"""Where in SOC and current the pump can hold a setpoint."""

from collections.abc import Iterator

from gains.battery.model import Direction, Model

LOADS = (0.1, 0.25, 0.5, 0.75, 1.0)  # of the rated current
JUDGED_LOAD = 0.5


def held_between(model: Model, setpoint: float, amps: float, way: Direction) -> tuple[float, float]:
    """The SOCs within the shut-offs at which some flow gives X_s. With none, they are reversed."""
    limits, carried = (
        model.battery.limits,
        model.stack_l * model.exchange_per_l(setpoint) * setpoint,
    )
    rooms = (amps / (model.coulombs_per_l * q * carried) for q in (model.max_flow, model.min_flow))
    low, high = sorted(1 - room if way is Direction.CHARGE else room for room in rooms)
    return max(100 * low, limits.soc_min_percent), min(100 * high, limits.soc_max_percent)


def share_held(model: Model, setpoint: float, amps: float) -> float:
    """Of a cycle between the shut-offs."""
    limits = model.battery.limits
    spans = (held_between(model, setpoint, amps, way) for way in Direction)
    points = sum(max(high - low, 0) for low, high in spans)
    return points / (2 * (limits.soc_max_percent - limits.soc_min_percent))


def reach_table(model: Model, setpoint: float) -> Iterator[str]:
    yield f"Where the pump can hold X_s = {setpoint:g}, in % SOC:"
    yield f"{'Current':>10}{'Charge':>12}{'Discharge':>12}{'Of a cycle':>12}  Elsewhere at the pump's"
    for amps in (load * model.rated_a for load in LOADS):
        spans = [held_between(model, setpoint, amps, way) for way in Direction]
        cells = (f"{low:.0f} to {high:.0f}" if low < high else "nowhere" for low, high in spans)
        yield (
            f"{amps:8.3g} A{''.join(f'{cell:>12}' for cell in cells)}"
            f"{share_held(model, setpoint, amps):12.0%}  {_ends_met(model, setpoint, amps)}"
        ).rstrip()
    if (share := share_held(model, setpoint, JUDGED_LOAD * model.rated_a)) < 0.5:
        middle = model.steady_conversion(JUDGED_LOAD * model.rated_a, model.mid_flow, 0.5)
        yield (
            f"Warning: at half the rated current it is held for only {share:.0%} of a cycle. At 50 % "
            f"SOC, mid flow gives X = {middle:.2g}; choose a nearer setpoint, Economy or another pump."
        )


def _ends_met(model: Model, setpoint: float, amps: float) -> str:
    limits = model.battery.limits
    least_room = min(limits.soc_min_percent, 100 - limits.soc_max_percent) / 100
    met = {
        "minimum": model.steady_conversion(amps, model.min_flow, 1 - least_room) < setpoint,
        "maximum": model.steady_conversion(amps, model.max_flow, least_room) > setpoint,
    }
    return " or ".join(end for end, is_met in met.items() if is_met)
