"""Single service calls over asyncua's channel, with none of its client's own recovery."""

import asyncio
from contextlib import asynccontextmanager, suppress

from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_from_binary

from tests.rig import free_port

IDS, A = ua.ObjectIds, ua.AttributeIds
BOTH = ua.TimestampsToReturn.Both


def tag(name=""):
    return ua.NodeId(f"VRB1.{name}".removesuffix("."), 2)


def field(path, of_type=IDS.BaseEventType):
    names = [ua.QualifiedName(name) for name in path.split("/") if name]
    return ua.SimpleAttributeOperand(ua.NodeId(of_type), names, A.Value if names else A.NodeId)


def codes(results):
    return [getattr(result, "StatusCode", result).name for result in results]


async def outcome(call):
    try:
        await call
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return "Good"


class Wire:
    def __init__(self, url, user=None, message_bytes=0):
        self.client, self.user = Client(url, timeout=60), user
        self.client.max_messagesize = message_bytes
        self.client.product_uri = "urn:test"
        self.client._start_renew_loop = lambda: None
        self.acks = []

    async def open(self, timeout_ms=600_000):
        self.client.session_timeout = timeout_ms
        await self.client.connect_sessionless()
        await self.client.create_session()
        await self.client.activate_session(*self.user or ())
        return self

    async def take_over(self, old):
        """The old one's session, on a new channel."""
        self.client._policy_ids, self.acks = old.client._policy_ids, old.acks
        self.client._server_nonce = old.client._server_nonce
        await self.client.connect_sessionless()
        self._protocol.authentication_token = old._protocol.authentication_token
        await self.client.activate_session(*self.user or ())
        return self

    def drop(self):
        if self._protocol and self._protocol.transport:
            self._protocol.transport.abort()

    @property
    def _protocol(self):
        return self.client.uaclient.protocol

    async def send(self, request):
        name = type(request).__name__.replace("Request", "Response")
        return struct_from_binary(getattr(ua, name), await self._protocol.send_request(request, 60))

    async def ask(self, service, **parameters):
        request = getattr(ua, f"{service}Request")()
        for name, value in parameters.items():
            setattr(request.Parameters, name, value)
        response = await self.send(request)
        return getattr(response, "Parameters", response)

    async def read(self, node, attribute=A.Value, index_range=None, **options):
        target = ua.ReadValueId(node, attribute, index_range)
        return (await self.ask("Read", NodesToRead=[target], **options)).Results[0]

    async def get(self, node, attribute=A.Value):
        return (await self.read(node, attribute)).Value.Value

    async def write(self, name, value):
        item = ua.WriteValue(tag(name), A.Value, Value=ua.DataValue(value))
        return codes((await self.ask("Write", NodesToWrite=[item])).Results)[0]

    async def call(self, target, method, *arguments):
        wanted = ua.CallMethodRequest(target, ua.NodeId(method), list(map(ua.Variant, arguments)))
        return (await self.ask("Call", MethodsToCall=[wanted])).Results[0]

    async def subscribe(self):
        made = await self.ask(
            "CreateSubscription",
            RequestedPublishingInterval=50,
            RequestedLifetimeCount=20_000,
            RequestedMaxKeepAliveCount=5000,
        )
        return made.SubscriptionId

    async def monitor(self, subscription, node, attribute=A.Value, stamps=BOTH, **options):
        item = ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, attribute),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(**options),
        )
        made = await self.ask(
            "CreateMonitoredItems",
            SubscriptionId=subscription,
            TimestampsToReturn=stamps,
            ItemsToCreate=[item],
        )
        return made.Results[0]

    async def publish(self):
        """The notifications of one message, which the next request acknowledges."""
        acks, self.acks = self.acks, []
        result = await self.ask("Publish", SubscriptionAcknowledgements=acks)
        message, found = result.NotificationMessage, []
        for data in message.NotificationData:
            found += getattr(data, "MonitoredItems", None) or getattr(data, "Events", [data])
        if found:
            ack = ua.SubscriptionAcknowledgement(result.SubscriptionId, message.SequenceNumber)
            self.acks.append(ack)
        return found

    async def history(self, node, details, point=None, **options):
        items = [ua.HistoryReadValueId(node, ContinuationPoint=point)]
        options = {"ReleaseContinuationPoints": False, "TimestampsToReturn": BOTH} | options
        read = await self.ask(
            "HistoryRead", HistoryReadDetails=details, NodesToRead=items, **options
        )
        return read.Results[0]


class Cable:
    """Between clients and the node. While it is `dead` it swallows all, and neither end can tell."""

    def __init__(self, endpoint):
        self._node_port, self._port = int(endpoint.rpartition(":")[2]), free_port()
        self.url = f"opc.tcp://127.0.0.1:{self._port}"
        self.dead, self.swallowed = False, b""  # of what the node sent
        self._ends, self._tasks = [], []

    def reconnect(self):
        """The clients' old connections end. The node is not told."""
        for client_end, _ in self._ends:
            client_end.transport.abort()
        self.dead = False

    def cut(self):
        """Both ends are told, and no new connection gets through."""
        self.dead = True
        for ends in self._ends:
            for end in ends:
                end.transport.abort()

    @asynccontextmanager
    async def laid(self):
        async with await asyncio.start_server(self._connect, "127.0.0.1", self._port):
            try:
                yield self
            finally:
                self.cut()
                await asyncio.gather(*self._tasks)

    async def _connect(self, from_client, to_client):
        self._tasks.append(asyncio.current_task())
        if self.dead:
            to_client.transport.abort()
            return
        from_node, to_node = await asyncio.open_connection("127.0.0.1", self._node_port)
        self._ends.append((to_client, to_node))
        if self.dead:  # since this began
            self.cut()
        await asyncio.gather(
            self._carry(from_client, to_node, False), self._carry(from_node, to_client, True)
        )

    async def _carry(self, source, sink, is_the_nodes):
        with suppress(OSError):
            while data := await source.read(65_536):
                if self.dead or sink.is_closing():
                    self.swallowed += data * is_the_nodes
                else:
                    sink.write(data)
