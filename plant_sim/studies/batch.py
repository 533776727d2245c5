"""Many runs on all cores, with a progress bar."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_all(title: str, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers' matrices are tiny
    context = multiprocessing.get_context("spawn")
    workers = min(len(jobs), os.cpu_count() or 1)
    with context.Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        results = pool.imap(work, jobs)
        return list(track(results, title, len(jobs), console=Console(stderr=True), transient=True))
