"""The line between the node's two processes: one JSON list for each message, over a socket pair."""

import asyncio
import json
import socket
from typing import Any, Self

BACKLOG_BYTES = 1 << 20


class Channel:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._partial = b""

    @classmethod
    async def open(cls, end: socket.socket) -> Self:
        return cls(*await asyncio.open_connection(sock=end))

    def send(self, *message: object) -> None:
        """Never waits. When the other side has stopped reading, the message is dropped."""
        transport = self._writer.transport
        if not transport.is_closing() and transport.get_write_buffer_size() < BACKLOG_BYTES:
            transport.write(json.dumps(message).encode() + b"\n")

    async def receive(self) -> list[list[Any]]:
        """All the messages that have arrived, and at least one. Empty once the other side is gone."""
        lines: list[bytes] = []
        while not lines:
            try:
                data = await self._reader.read(BACKLOG_BYTES)
            except ConnectionError:
                return []
            if not data:
                return []
            *lines, self._partial = (self._partial + data).split(b"\n")
        return [json.loads(line) for line in lines]

    def close(self) -> None:
        self._writer.transport.abort()
