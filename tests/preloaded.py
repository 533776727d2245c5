"""What the fork server of `tests/forking.py` loads once, and how its children run a command."""

import asyncio
import atexit
import gc
import os
import runpy
import signal
import socket
import sys
from importlib import import_module
from importlib.metadata import entry_points

from node.opcua import server
from node.opcua.internals.standard_nodes import standard_nodes

COMMANDS = {
    entry.name: entry.load()
    for entry in entry_points(group="console_scripts")
    if entry.name.startswith("vrb-")
}
for _name in ("node.front.main", "node.opcua.client", "plant_sim.commands.serving"):
    import_module(_name)

_NODES = standard_nodes()
server.standard_nodes = lambda: _NODES  # each child has its own copy
gc.freeze()


def run(argv, streams, environment, folder):
    """`streams` are the paths for standard input, output and error."""
    for number, path in enumerate(streams):
        os.dup2(file := os.open(path, os.O_WRONLY | os.O_APPEND if number else os.O_RDONLY), number)
        os.close(file)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.argv = argv
    if argv[:2] == ["vrb-node", "run"]:
        FirstFront()
    try:
        sys.exit(COMMANDS[argv[0]]())
    finally:
        atexit._run_exitfuncs()  # which multiprocessing leaves out


class FirstFront:
    """Stands in for the first process that a node starts. Any later front starts afresh.

    It is forked before the node has a thread or a socket, and waits to be given its channel.
    """

    def __init__(self):
        self._socket, theirs = socket.socketpair()
        self._pid = os.fork()
        if not self._pid:
            self._socket.close()
            self._serve(theirs)
        theirs.close()
        self._start_afresh = asyncio.create_subprocess_exec
        asyncio.create_subprocess_exec = self._start

    def _serve(self, node):
        os.setpgid(0, 0)
        with node:
            _, channels, *_ = socket.recv_fds(node, 1, 1)
        if channels:
            sys.argv = ["node.front", str(channels[0])]
            runpy.run_module("node.front", run_name="__main__")
            atexit._run_exitfuncs()
        os._exit(0)

    async def _start(self, *command, pass_fds, **options):
        asyncio.create_subprocess_exec = self._start_afresh
        with self._socket:
            socket.send_fds(self._socket, [b"."], pass_fds)
        return self

    async def wait(self):
        while self._pid:
            if os.waitpid(self._pid, os.WNOHANG)[0]:  # noqa: ASYNC222
                self._pid = None
            else:
                await asyncio.sleep(0.01)

    def kill(self):
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
