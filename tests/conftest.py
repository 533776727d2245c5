import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from gains.battery.model import Model
from gains.battery.parameters import load_battery
from gains.design.table import select_table
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import rig_in

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    """Tests that share a module's fixture, such as a running node, go to one worker, in order."""
    for item in items:
        fixtures = item._fixtureinfo.name2fixturedefs.values()
        if any(definitions[-1].scope == "module" for definitions in fixtures):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    return (yield)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search all that the tests have imported


@pytest.fixture(scope="session")
def battery():
    return load_battery()


@pytest.fixture(scope="session")
def model(battery):
    return Model(battery)


@pytest.fixture(scope="session")
def table():
    return select_table()


@pytest.fixture(scope="session")
def paper_table():
    return select_table(design="paper")


@pytest.fixture
def plc(battery):
    """A clean plant that charges so slowly that no test sees it fill."""
    return Scenario(battery, lambda: Constant(2), soc=0.5).build()


@pytest.fixture
def rig(tmp_path):
    with rig_in(tmp_path, lends_keys=True) as rig:
        yield rig
