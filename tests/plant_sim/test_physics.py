import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from plant_sim.physics.electrolyte import Electrolyte
from plant_sim.physics.flaws import PLANTS, Flaws
from plant_sim.physics.plant import Plant
from tests import oracle


@pytest.mark.parametrize("step_s", [0.1, 1, 20])
def test_it_solves_the_papers_equations(battery, step_s):
    electrolyte, c = Electrolyte(battery, 0.3), oracle.balanced(0.3, 0.3)
    for flow, amps in ((0.013, 30), (0.0286, -20), (0, 0), (0.02, 10)):
        for _ in range(round(200 / step_s)):
            electrolyte.advance(flow, amps, step_s)
        solved = solve_ivp(
            lambda t, c, *inputs: oracle.derivative(c, *inputs),
            (0, 200),
            c,
            args=(flow, amps),
            rtol=1e-10,
            atol=1e-12,
        )
        c = solved.y[:, -1]
        assert electrolyte.stack + electrolyte.tank == pytest.approx(c, abs=1e-5)


def vanadium(electrolyte):
    return sum(litres * sum(concentrations) for litres, concentrations in electrolyte.volumes())


@given(
    st.floats(0, 1),
    st.sampled_from(list(PLANTS.values())),
    st.sampled_from([0.1, 1, 60]),
    st.lists(st.tuples(st.floats(), st.floats(-1e4, 1e4), st.integers(1, 30)), max_size=8),
)
def test_vanadium_is_conserved_and_nothing_gives_nan(battery, soc, flaws, tau, steps):
    plant = Plant(battery, tau, soc, flaws)
    before = vanadium(plant.electrolyte)
    for pump_v, amps, samples in steps:
        for _ in range(samples):
            plant.advance(pump_v, amps)
        reading = plant.sense(amps)
        assert math.isfinite(
            reading.inlet_ocv_v + reading.outlet_ocv_v + plant.conversion(amps > 0)
        )
        assert min(plant.electrolyte.stack + plant.electrolyte.tank) > 0
    assert vanadium(plant.electrolyte) == pytest.approx(before, rel=1e-11)


def test_charge_that_finds_no_reactant_goes_to_gassing(battery):
    electrolyte = Electrolyte(battery, 0.5)
    electrolyte.advance(0.02, 30, 60)
    assert electrolyte.side_reaction_c == pytest.approx(0, abs=1e-9)
    electrolyte.advance(0.02, 30, 5000)
    assert electrolyte.side_reaction_c > 30 * 2000


def test_the_sensors_follow_nernst_and_have_their_stated_noise(battery):
    exact = 1.4 + 2 * 8.314 * 293.15 / 96485 * math.log(0.8 / 0.2)
    assert Plant(battery, 1, 0.8).sense(5).inlet_ocv_v == pytest.approx(exact)
    noisy = Plant(battery, 1, 0.8, PLANTS["noisy"])
    readings = np.array(
        [
            (r.inlet_ocv_v, r.outlet_ocv_v, r.current_a)
            for r in (noisy.sense(5) for _ in range(4000))
        ]
    )
    assert readings.std(axis=0) == pytest.approx([5e-4, 5e-4, 0.1], rel=0.05)
    assert readings.mean(axis=0) == pytest.approx([exact, exact, 5], rel=1e-3)


def test_the_pump_has_its_line_its_delay_its_lag_and_its_wear(battery):
    plant = Plant(battery, 1, 0.5, PLANTS["worn"])
    flows = []
    for _ in range(3):
        plant.advance(4.0, 0)
        flows.append(plant.flow_l_per_s * 60)
    final = 0.85 * (4.0 - 1.743) / 1.838
    assert flows == pytest.approx([0, final * (1 - math.exp(-0.5)), final * (1 - math.exp(-1))])
    assert plant.electrolyte.tank_l == pytest.approx(1.2 * 3.88)
    assert sum(plant.electrolyte.tank) == pytest.approx(0.9 * 3.2)


def test_only_a_fitted_meter_reads_the_flow(battery):
    assert math.isnan(Plant(battery, 1, 0.5).sense(0).flow_l_per_s)
    metered = Plant(battery, 1, 0.5, replace(Flaws(), pump_factor=0.5), flow_meter=True)
    metered.advance(4.892, 0)
    assert metered.sense(0).flow_l_per_s == pytest.approx(0.0286 / 2, rel=2e-3)
