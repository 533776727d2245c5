"""The project's commands, forked from a server that has already imported them.

A node spends two seconds on imports and on OPC UA's standard address space, and the tests start more
than a hundred. A forked command is still a process of its own, with its own signals and exit status.
"""

import multiprocessing
import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.preloaded"])


def _run(*args):
    from tests.preloaded import run

    run(*args)


class Forked:
    """As much of `subprocess.Popen` as the tests use. The streams are paths of existing files."""

    def __init__(self, argv, stdout, stderr, env, stdin=os.devnull, cwd=None):
        args = argv, (stdin, stdout, stderr), env, cwd or Path.cwd()
        self._process = _CONTEXT.Process(target=_run, args=args)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)


def run_forked(argv, env, timeout, input="", cwd=None):
    """As `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in ("in", "out", "err"))
        for path, text in ((stdin, input), (stdout, ""), (stderr, "")):
            path.write_text(text)
        process = Forked(argv, stdout, stderr, env, stdin, cwd)
        try:
            if (status := process.wait(timeout)) is None:
                raise subprocess.TimeoutExpired(argv, timeout)
        finally:
            process.send_signal(signal.SIGKILL)
        return subprocess.CompletedProcess(argv, status, stdout.read_text(), stderr.read_text())
