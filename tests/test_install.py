import subprocess
import sys
import zipfile

import pytest

from tests.rig import ENVIRONMENT, ROOT


@pytest.mark.slow
def test_the_wheel_runs_the_demo_with_nothing_of_the_checkout(tmp_path, rig):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site := tmp_path / "site")

    code = (
        "import sys, gains, node.config.settings, plant_sim.commands.cli;"
        f"assert gains.__file__.startswith({str(site)!r}) and node.config.settings.EXAMPLE.exists();"
        "sys.exit(plant_sim.commands.cli.main())"
    )
    demo = ["demo", "--speed", "max", "--cycles", "1", "--endpoint", rig.endpoint]
    output = subprocess.check_output(
        [sys.executable, "-c", code, *demo],
        cwd=tmp_path,
        env=ENVIRONMENT | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert "Finished 1 cycle" in output
