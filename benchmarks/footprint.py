"""What the node takes of a small computer's disk."""

import asyncio
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np

from benchmarks.scale import family
from node.station.recorder import SAMPLES_WAIT_S
from node.storage.history.database import history_path
from tests.rig import ROOT


async def installed(rig):
    """A plain `pip install` into a new environment, counted whole."""
    venv = rig.folder / "venv"
    for command in (
        [sys.executable, "-m", "venv", venv],
        [venv / "bin/pip", "install", "--quiet", ROOT],
        [venv / "bin/vrb-gains", "design", "--output", rig.folder / "gains.json"],
        [venv / "bin/vrb-sim", "run", "--duration", "60", "--output", rig.folder],
        [venv / "bin/vrb-node", "export", "tags"],
    ):
        await asyncio.to_thread(subprocess.run, command, check=True, capture_output=True)
    mb = sum(path.lstat().st_blocks for path in venv.rglob("*")) * 512 / 1e6
    return mb <= 500, f"{mb:.0f} MB, and all three commands work"


async def written(rig):
    """One cycling unit in real time, by the system's count of what the two processes send to the disk.

    Every few hours SQLite copies its log into the file, so the file's growth is added.
    """
    await rig.plant("--plant", "noisy", speed=1)
    node = await rig.node(speed=1)
    await asyncio.sleep(20)

    def counts():
        with closing(
            sqlite3.connect(f"file:{history_path(rig.state_dir)}?mode=ro", uri=True)
        ) as db:
            pages, size = (db.execute(f"PRAGMA page_{n}").fetchone()[0] for n in ("count", "size"))
        return np.array(
            [sum(each.io_counters().write_bytes for each in family(node)), pages * size]
        )

    before, seconds = counts(), 2 * SAMPLES_WAIT_S
    await asyncio.sleep(seconds)
    sent_mb, kept_mb = (counts() - before) * 86_400 / seconds / 1e6
    return sent_mb + kept_mb <= 100, f"{sent_mb + kept_mb:.0f} MB a day, to keep {kept_mb:.0f} MB"
