"""A serial line or a connection, which carries one exchange at a time for all the devices on it."""

import asyncio
import math
from typing import NamedTuple, Protocol

from node.modbus.arbiter import Arbiter
from node.modbus.framing import RtuFraming, TcpFraming
from node.modbus.gap import Gap
from node.modbus.requests import HungUp, LinkError, Request, Unreachable, shown
from node.modbus.wire import Wire
from node.runtime.addresses import Bridge, Plc, SerialLine, line_of, parse_plc, speaks_rtu

BRIDGE_BAUD = 9600  # assumed of the line behind a bridge
LEAST_TURN_S = 0.05
TURN_MARGIN = 3.0  # on the slowest recent reply
SETTLING_S = 2.5  # some devices ignore a new connection at first


class Terms(NamedTuple):
    timeout_s: float
    gap_s: float  # of silence before the request
    # A reply that takes much longer than usual is given up then, or once a waiter is overdue.
    overdue_at: float = math.inf
    grace_s: float = 0.0  # for a gateway to give up on another device that we have given up


class Member(Protocol):
    @property
    def is_silent(self) -> bool: ...

    def wake(self) -> None: ...


def frame_gap_s(where: Plc) -> float:
    """3.5 characters of 11 bits, and 1.75 ms at least: serial line specification, 2.5.1.1."""
    if isinstance(where, SerialLine | Bridge):
        return max(1.75e-3, 3.5 * 11 / getattr(where, "baud", BRIDGE_BAUD))
    return 0.0


class Line:
    def __init__(self, where: Plc, common: "Line | None" = None) -> None:
        """`common` is the first connection to the same gateway, if this is a further one."""
        self.where = where
        self._common = common or self
        self.family: set[Member] = set()  # of the common line: its members, and those who moved out
        self.arbiter = Arbiter()
        self.members: set[Member] = set()
        self.splits_after = math.inf if speaks_rtu(where) else 0.0  # see `Device`
        self.gaps: list[Gap] = []
        self.last_gap_s = math.inf  # the silence before the latest request
        self._framing = RtuFraming() if speaks_rtu(where) else TcpFraming()
        self._clock = asyncio.get_running_loop().time
        self._wire: Wire | None = None
        self._slowest_s = 0.0
        self._misses = 0  # in a row, of any device
        self._holdup = 0, -math.inf  # the unit id that began such a row, and when it was asked

    def leave(self, member: Member) -> None:
        self.members.discard(member)
        if self._wire and not self.members:
            self._wire.close()

    async def exchange(self, request: Request, terms: Terms) -> bytes:
        """For whoever has the turn. Returns the reply, which fits the request in every field."""
        if marker := self._framing.marker_before(request):
            await self._transact(marker, terms)
        reply = await self._transact(request, terms)
        request.check(reply)
        return reply

    async def _ready(self, timeout_s: float, gap_s: float) -> Wire:
        """Open, and silent for long enough."""
        if gap_s and self._wire:
            await self._wire.keep_quiet(gap_s, timeout_s)
        if not (self._wire and self._wire.is_open):
            quiet_since = self._wire.quiet_since if self._wire else -math.inf
            self._wire = await Wire.open(self.where, timeout_s)
            self._wire.quiet_since = quiet_since
        return self._wire

    async def _transact(self, request: Request, terms: Terms) -> bytes:
        timeout_s, gap_s, overdue_at, grace_s = terms
        wire = await self._ready(timeout_s, gap_s)
        sent_at = self._clock()
        self.last_gap_s = sent_at - wire.quiet_since
        wire.send(self._framing.frame(request))
        usual = sent_at + max(LEAST_TURN_S, TURN_MARGIN * self._slowest_s)
        try:
            while (reply := self._framing.reply_in(wire.heard, request)) is None:
                if not wire.is_open:
                    raise HungUp("it closed the connection")
                now, wanted = self._clock(), min(overdue_at, self.arbiter.overdue_at)
                end = min(sent_at + timeout_s, max(usual, wanted))
                if now >= (end := max(end, self._held_up_until(request, grace_s))):
                    if not (self._misses and grace_s):  # so that graces do not add up
                        self._common._holdup = request.unit_id, sent_at
                    raise self._missed(wire, request)
                await wire.listen(min(end, now + LEAST_TURN_S))
        except BaseException as error:
            self._framing.give_up(request)
            if isinstance(error, asyncio.CancelledError):  # let the reply pass before a last write
                wire.quiet_since = usual
            raise
        wire.has_answered = True
        if not self._misses and reply[0] == request.pdu[0]:
            self._slowest_s = max(self._clock() - sent_at, 0.98 * self._slowest_s)
        self._misses = 0
        return reply

    def _held_up_until(self, request: Request, grace_s: float) -> float:
        """A gateway may still be waiting for the device that we gave up, with ours queued behind."""
        unit_id, sent_at = self._common._holdup
        if unit_id != request.unit_id and not speaks_rtu(self.where):
            return sent_at + grace_s
        return -math.inf

    def _missed(self, wire: Wire, request: Request) -> LinkError:
        """When all are silent, the connection may be dead at the far end. One device proves nothing."""
        self._misses += 1
        settled = wire.has_answered or self._clock() - wire.opened_at > SETTLING_S
        if settled and self._misses >= len(self.members):
            wire.reset()
        if heard := self._framing.without_echo(wire.heard, request):
            return LinkError(f"what came is no reply for {request}: {shown(heard)}")
        return Unreachable("no answer")


class Lines:
    """The node's lines, so that units with the same `plc` find the same one."""

    def __init__(self) -> None:
        self._lines: dict[object, Line] = {}

    def to(self, url: str) -> Line:
        where = parse_plc(url)
        return self._lines.setdefault(line_of(where), Line(where))
