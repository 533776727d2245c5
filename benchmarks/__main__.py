"""Every benchmark beside its baseline: python -m benchmarks [NAME ...]. It exits with 1 on a miss."""

import asyncio
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import check, footprint, history, identify, line, load, scale, speed, stalls
from node.runtime.logs import quieten_libraries
from tests.rig import rig_in

BENCHMARKS = {
    "law": speed.law,
    "sample": speed.sample,
    "write": speed.write_to_modbus,
    "start": speed.first_command,
    "tracking": speed.tracking,
    "lateness": load.lateness,
    "history": history.month,
    "units": scale.many_units,
    "memory": scale.memory,
    "soak": scale.soak,
    "size": footprint.installed,
    "disk": footprint.written,
    "identify": identify.cost,
    "losses": identify.economy,
    "line": line.dead_neighbours,
    "check": check.mistakes,
    "stall": stalls.steady,
    "reversal": stalls.reversal,
    "jumping": stalls.jumping,
    "light": stalls.light,
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {unknown.pop()!r}; choose from {', '.join(BENCHMARKS)}")
    quieten_libraries()
    missed = False
    for name in names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder, rig_in(Path(folder), fresh=True) as rig:
            met, text = asyncio.run(BENCHMARKS[name](rig))
        print(f"{name:10}{'met ' if met else 'MISS'}  {text}", flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
