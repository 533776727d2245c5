"""Each service through a socket, on one node with a seeded history and no PLC."""

import asyncio
import struct
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from node.process.events import Event
from node.process.signals import RECORDED, SIGNALS
from node.storage.history.database import History, history_path
from node.storage.security.users import Users
from tests.node.opcua.wire import IDS, A, Cable, Wire, codes, field, outcome, tag
from tests.rig import rig_in, until

START = datetime(2026, 3, 1, tzinfo=UTC)
OLIVE, VICTOR = ("olive", "correct horse"), ("victor", "correct horse")
SERVER, Op, Stamps = ua.NodeId(IDS.Server), ua.FilterOperator, ua.TimestampsToReturn
ALARMS = {"LinkLost": 900, "Overrun": 600, "ClockStep": 300}


def at(seconds):
    return START + timedelta(seconds=seconds)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_in(tmp_path_factory.mktemp("services"), lends_keys=True) as rig:
        rig._lend_keys()
        zero = START.timestamp()
        rows = [("VRB1", zero + i, True, False, *[float(i)] * len(RECORDED)) for i in range(1000)]
        events = [
            Event(time=zero + i, unit="VRB1", kind="alarm", name=name, message=f"50% of {name}",
                  severity=severity, acknowledged=True)
            for i, (name, severity) in enumerate(ALARMS.items())
        ]  # fmt: skip
        events.append(Event(time=zero + 5, unit="VRB1", kind="write", name="Mode", message="w"))
        with closing(History(history_path(rig.state_dir), writable=True)) as history:
            history.append(rows, events, keep=None)
        Users(rig.state_dir).add(OLIVE[0], "operator", OLIVE[1])
        Users(rig.state_dir).add(VICTOR[0], "viewer", VICTOR[1])
        asyncio.run(rig.node(speed=2))
        yield rig


@pytest.fixture
async def wires(rig):
    """Makes clients, which end without a word."""
    made = []

    def make(url=rig.endpoint, **options):
        made.append(Wire(url, **options))
        return made[-1]

    yield make
    for wire in made:
        wire.drop()
    await asyncio.sleep(0)


@pytest.fixture
async def wire(wires):
    return await wires().open()


async def browse(wire, node, direction=0, kind=0, classes=0, mask=63, most=0):
    wanted = ua.BrowseDescription(node, direction, ua.NodeId(kind), True, classes, mask)
    return (
        await wire.ask("Browse", RequestedMaxReferencesPerNode=most, NodesToBrowse=[wanted])
    ).Results[0]


async def below(wire, root):
    """Every node under it, by its path of browse names."""
    found, level = {}, {"": root}
    while level:
        kind = ua.NodeId(IDS.HierarchicalReferences)
        wanted = [ua.BrowseDescription(node, 0, kind, True, 0, 63) for node in level.values()]
        results = (await wire.ask("Browse", NodesToBrowse=wanted)).Results
        children = {
            f"{path}/{reference.BrowseName.to_string()}": reference
            for path, result in zip(level, results, strict=True)
            for reference in result.References
            if reference.ReferenceTypeId.Identifier not in (IDS.HasNotifier, IDS.HasSubtype)
        }
        found |= children
        level = {p: r.NodeId for p, r in children.items() if r.NodeClass != ua.NodeClass.Method}
        level = {p: n for p, n in level.items() if not p.endswith("AggregateFunctions")}
    return found


@pytest.mark.parametrize("half_open", [False, True], ids=["closed", "half open"])
async def test_nothing_is_lost_in_an_outage_without_republish(rig, wire, wires, half_open):
    await wire.write("ConversionSetpoint", 0.14)
    async with Cable(rig.endpoint).laid() as cable:
        scada = await wires(cable.url).open()
        subscription = await scada.subscribe()
        await scada.monitor(subscription, tag("ConversionSetpoint"), ClientHandle=1)
        audit = ua.EventFilter([field("NewValue")])
        await scada.monitor(subscription, tag(), A.EventNotifier, Filter=audit)
        while not await scada.publish():
            pass
        waiting = [asyncio.create_task(scada.publish()) for _ in range(5)]
        await asyncio.sleep(0)
        await scada.get(tag("Mode"))  # by which the node has them
        if half_open:
            cable.dead = True
        else:
            cable.cut()
        for value in (0.11, 0.12):
            await wire.write("ConversionSetpoint", value)
            await until(lambda v=value: not half_open or struct.pack("<d", v) in cable.swallowed)
        cable.reconnect()
        await asyncio.gather(*waiting, return_exceptions=True)
        scada, shown, written = await wires(cable.url).take_over(scada), [], []
        while 0.12 not in shown or 0.12 not in written:
            for news in await scada.publish():
                if isinstance(news, ua.EventFieldList):
                    written += filter(None, [news.EventFields[0].Value])
                else:
                    shown.append(news.Value.Value.Value)
    assert (shown[-1], written) == (0.12, [0.11, 0.12])


async def test_a_subscription_outlasts_its_session_for_the_same_user_alone(wires):
    first = await wires(user=OLIVE).open(timeout_ms=5000)
    await first.monitor(subscription := await first.subscribe(), tag("Mode"))
    assert await outcome(first.publish()) == "Good"
    assert await outcome(first.publish()) == "BadSessionClosed"  # it waited until the timeout
    for user, code in (
        (None, "BadUserAccessDenied"),
        (VICTOR, "BadUserAccessDenied"),
        (OLIVE, "Good"),
    ):
        heir = await wires(user=user).open()
        moved = await heir.ask(
            "TransferSubscriptions", SubscriptionIds=[subscription, 0], SendInitialValues=True
        )
        assert codes(moved.Results) == [code, "BadSubscriptionIdInvalid"]
    assert (await heir.publish())[0].Value.Value.Value == 2

    for delete, code in ((False, "Good"), (True, "BadSubscriptionIdInvalid")):
        await heir.send(ua.CloseSessionRequest(DeleteSubscriptions=delete))
        heir = await wires(user=OLIVE).open()
        moved = await heir.ask("TransferSubscriptions", SubscriptionIds=[subscription])
        assert codes(moved.Results) == [code]


async def test_publish_is_always_answered(wire):
    assert await outcome(wire.publish()) == "BadNoSubscription"
    subscription = await wire.subscribe()
    await wire.publish()
    waiting = asyncio.create_task(outcome(wire.publish()))
    await asyncio.sleep(0)
    handle = wire.client.uaclient.protocol._request_handle
    assert (await wire.ask("Cancel", RequestHandle=handle)).CancelCount == 1
    assert await waiting == "BadRequestCancelledByClient"
    again = wire.ask("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=1)
    assert await outcome(again) == "BadMessageNotAvailable"


@pytest.mark.parametrize(
    ("service", "parameters", "code"),
    [
        *((name, {}, "BadNothingToDo") for name in (
            "Read", "Write", "Browse", "BrowseNext", "TranslateBrowsePathsToNodeIds", "Call",
            "RegisterNodes", "UnregisterNodes", "HistoryRead", "CreateMonitoredItems",
            "ModifyMonitoredItems", "SetMonitoringMode", "DeleteMonitoredItems",
            "SetPublishingMode", "TransferSubscriptions", "DeleteSubscriptions",
        )),
        *((name, {}, "BadSubscriptionIdInvalid") for name in (
            "ModifySubscription", "Republish", "SetTriggering",
        )),
        ("Read", {"MaxAge": -1, "NodesToRead": [ua.ReadValueId()]}, "BadMaxAgeInvalid"),
        *(("Read", {"TimestampsToReturn": n, "NodesToRead": [ua.ReadValueId()]},
           "BadTimestampsToReturnInvalid") for n in (4, 9)),
        ("SetMonitoringMode", {"MonitoringMode": 3, "MonitoredItemIds": [1]},
         "BadMonitoringModeInvalid"),
        ("Browse", {"View": ua.ViewDescription(SERVER), "NodesToBrowse": [ua.BrowseDescription()]},
         "BadViewIdUnknown"),
        ("DeleteMonitoredItems", {"MonitoredItemIds": [1] * 10_001}, "BadTooManyOperations"),
        ("HistoryUpdate", {}, "BadServiceUnsupported"),
        ("QueryFirst", {}, "BadServiceUnsupported"),
        ("AddNodes", {}, "BadUserAccessDenied"),
    ],
)  # fmt: skip
async def test_a_faulty_request_gets_its_code(wire, service, parameters, code):
    assert await outcome(wire.ask(service, **parameters)) == code


async def test_reads_follow_their_parameters(wire):
    for stamps, expected in zip(range(4), ((1, 0), (0, 1), (1, 1), (0, 0)), strict=True):
        data = await wire.read(tag("Mode"), TimestampsToReturn=stamps)
        assert (bool(data.SourceTimestamp), bool(data.ServerTimestamp)) == expected
    assert not (await wire.read(tag("Mode"), A.DisplayName)).SourceTimestamp
    names = tag("Mode.EnumStrings")
    part = await wire.read(names, index_range="2:9")
    assert [name.Text for name in part.Value.Value] == ["Auto", "Economy"]
    assert (await wire.read(tag("Nameplate.Design"), index_range="0:2")).Value.Value == "rob"
    binary, xml = ua.QualifiedName("Default Binary"), ua.QualifiedName("Default XML")
    cases = [
        (ua.ReadValueId(names, A.Value, "9"), "BadIndexRangeNoData"),
        (ua.ReadValueId(tag("Mode"), A.Value, "0"), "BadIndexRangeNoData"),
        (ua.ReadValueId(names, A.Value, "2:2"), "BadIndexRangeInvalid"),
        (ua.ReadValueId(names, A.Value, "-1"), "BadIndexRangeInvalid"),
        (ua.ReadValueId(tag(), A.Value), "BadAttributeIdInvalid"),
        (ua.ReadValueId(tag("Mode"), 99), "BadAttributeIdInvalid"),
        (ua.ReadValueId(ua.NodeId("VRB1.", 2), A.NodeId), "BadNodeIdUnknown"),
        (ua.ReadValueId(tag("Mode"), A.Value, None, binary), "BadDataEncodingInvalid"),
        (ua.ReadValueId(tag("Flow.EURange"), A.Value, None, xml), "BadDataEncodingUnsupported"),
        (ua.ReadValueId(tag("Flow.EURange"), A.Value, None, binary), "Good"),
    ]
    read = await wire.ask("Read", NodesToRead=[target for target, _ in cases])
    assert codes(read.Results) == [code for _, code in cases]


async def test_browsing_pages_filters_and_goes_both_ways(wire):
    whole, result = await browse(wire, tag()), await browse(wire, tag(), most=10)
    pages = [result.References]
    while point := result.ContinuationPoint:
        (result,) = (
            await wire.ask(
                "BrowseNext", ReleaseContinuationPoints=False, ContinuationPoints=[point]
            )
        ).Results
        pages.append(result.References)
    assert ({len(page) for page in pages[:-1]}, sum(pages, [])) == ({10}, whole.References)  # noqa: RUF017
    point = (await browse(wire, tag(), most=1)).ContinuationPoint
    released = await wire.ask(
        "BrowseNext", ReleaseContinuationPoints=True, ContinuationPoints=[point] * 2
    )
    assert codes(released.Results) == ["Good", "BadContinuationPointInvalid"]

    for node, parents in (
        (tag(), {ua.NodeId(IDS.ObjectsFolder), SERVER}),
        (tag("Alarms.LinkLost"), {tag(), tag("Alarms")}),
    ):
        assert {r.NodeId for r in (await browse(wire, node, direction=1)).References} == parents
    objects = await browse(wire, tag(), kind=IDS.HasChild, classes=ua.NodeClass.Object, mask=8)
    assert [(r.BrowseName.Name, r.DisplayName.Text) for r in objects.References] == [
        ("Nameplate", None),
        ("Alarms", None),
    ]
    faulty = [
        await browse(wire, tag("Nothing")),
        await browse(wire, tag(), direction=3),
        await browse(wire, tag(), kind=IDS.Server),
    ]
    assert codes(faulty) == [
        "BadNodeIdUnknown",
        "BadBrowseDirectionInvalid",
        "BadReferenceTypeIdInvalid",
    ]
    paths = [
        ua.BrowsePath(tag(), ua.RelativePath.from_string(text))
        for text in ("/2:Alarms/2:LinkLost/ActiveState/Id", "/2:Nothing", "")
    ]
    found = (await wire.ask("TranslateBrowsePathsToNodeIds", BrowsePaths=paths)).Results
    assert codes(found) == ["Good", "BadNoMatch", "BadNothingToDo"]
    assert found[0].Targets[0].TargetId == tag("Alarms.LinkLost.ActiveState.Id")


async def test_a_unit_is_an_instance_of_one_type_and_no_value_is_good_and_null(wire):
    (definition,) = (await browse(wire, tag(), kind=IDS.HasTypeDefinition)).References
    assert definition.BrowseName.Name == "FlowBatteryType"
    unit, template = await below(wire, tag()), await below(wire, definition.NodeId)
    assert unit.keys() == template.keys() > {f"/2:{name}" for name in SIGNALS}
    assert "/2:StateOfCharge/0:HA Configuration/0:AggregateConfiguration/0:PercentDataBad" in unit
    server = await below(wire, SERVER)
    for nodes in (unit, server):
        variables = {p: r for p, r in nodes.items() if r.NodeClass == ua.NodeClass.Variable}
        targets = [ua.ReadValueId(r.NodeId, A.Value) for r in variables.values()]
        pairs = zip(variables, (await wire.ask("Read", NodesToRead=targets)).Results, strict=True)
        assert [
            p for p, data in pairs if data.StatusCode.is_good() and data.Value.Value is None
        ] == []
    assert await wire.get(ua.NodeId(IDS.Server_ServerCapabilities_MaxBrowseContinuationPoints)) > 0
    assert "/0:ServerCapabilities/0:AggregateFunctions" in server


async def test_items_are_revised_modified_listed_and_sent_again(wire, wires):
    subscription = await wire.subscribe()
    made = [
        await wire.monitor(subscription, tag("Mode"), ClientHandle=7, SamplingInterval=-1),
        await wire.monitor(
            subscription, tag("Mode"), A.BrowseName, SamplingInterval=1e4, QueueSize=9999
        ),
    ]
    assert [(m.RevisedSamplingInterval, m.RevisedQueueSize) for m in made] == [(50, 1), (1e4, 1000)]
    seen = []
    while len(seen) < 2:
        seen += await wire.publish()
    first, second = (item.MonitoredItemId for item in made)
    change = ua.MonitoredItemModifyRequest(first, ua.MonitoringParameters(ClientHandle=8))
    own = {"SubscriptionId": subscription}
    await wire.ask(
        "ModifyMonitoredItems", TimestampsToReturn=Stamps.Neither, ItemsToModify=[change], **own
    )
    linked = await wire.ask(
        "SetTriggering",
        TriggeringItemId=first,
        LinksToAdd=[second, 0],
        LinksToRemove=[second],
        **own,
    )
    assert (
        codes(linked.AddResults + linked.RemoveResults)
        == ["Good"] + ["BadMonitoredItemIdInvalid"] * 2
    )
    await wire.ask("DeleteMonitoredItems", MonitoredItemIds=[second], **own)
    listed = await wire.call(SERVER, IDS.Server_GetMonitoredItems, subscription)
    assert [output.Value for output in listed.OutputArguments] == [[first], [8]]
    await wire.call(SERVER, IDS.Server_ResendData, subscription)
    (again,) = await wire.publish()
    assert (again.ClientHandle, again.Value.Value.Value, again.Value.SourceTimestamp) == (
        8,
        2,
        None,
    )

    other = await wires().open()
    calls = [
        await other.call(SERVER, IDS.Server_ResendData, subscription),
        await wire.call(SERVER, IDS.Server_ResendData),
        await wire.call(SERVER, IDS.Server_ResendData, subscription, 1),
        await wire.call(SERVER, IDS.Server_ResendData, "1"),
        await wire.call(tag(), IDS.Server_ResendData, subscription),
        await wire.call(SERVER, IDS.Server),
    ]
    assert codes(calls) == [
        "BadUserAccessDenied", "BadArgumentsMissing", "BadTooManyArguments", "BadInvalidArgument",
        "BadMethodInvalid", "BadMethodInvalid",
    ]  # fmt: skip


async def test_what_changed_while_parked_or_paused_comes_afterwards(wire):
    await wire.write("ConversionSetpoint", 0.14)
    own = {"SubscriptionId": (subscription := await wire.subscribe())}
    item = await wire.monitor(subscription, tag("ConversionSetpoint"))
    terms = await wire.ask("ModifySubscription", RequestedPublishingInterval=70, **own,
                           RequestedLifetimeCount=1, RequestedMaxKeepAliveCount=1000)  # fmt: skip
    assert (terms.RevisedPublishingInterval, terms.RevisedLifetimeCount) == (70, 3000)
    while not await wire.publish():
        pass
    await wire.ask("ModifySubscription", RequestedLifetimeCount=9999, **own)

    async def park(on):
        mode = ua.MonitoringMode.Sampling if on else ua.MonitoringMode.Reporting
        ids = [item.MonitoredItemId]
        await wire.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=ids, **own)

    async def pause(on):
        await wire.ask(
            "SetPublishingMode", PublishingEnabled=not on, SubscriptionIds=[subscription]
        )

    for hold, value in ((park, 0.1), (pause, 0.2)):
        await hold(True)
        await wire.write("ConversionSetpoint", value)
        assert await wire.publish() == []
        await hold(False)
        (news,) = await until(wire.publish)
        assert news.Value.Value.Value == value


async def test_the_servers_clock_can_be_watched(wire):
    clock = ua.NodeId(IDS.Server_ServerStatus_CurrentTime)
    assert (await wire.monitor(await wire.subscribe(), clock)).RevisedSamplingInterval == 1000
    times = []
    while len(times) < 2:
        times += [news.Value.Value.Value for news in await wire.publish()]
    assert times[0] < times[1]


def where(*elements):
    def operand(value):
        is_operand = isinstance(value, ua.SimpleAttributeOperand | ua.ElementOperand)
        return value if is_operand else ua.LiteralOperand(ua.Variant(value))

    clauses = [ua.ContentFilterElement(op, list(map(operand, rest))) for op, *rest in elements]
    return ua.EventFilter([field("ConditionName", IDS.ConditionType)], ua.ContentFilter(clauses))


SEVERITY, NAME, NEXT = field("Severity"), field("ConditionName"), ua.ElementOperand(1)


@pytest.mark.parametrize(
    ("elements", "names"),
    [
        ([], [*ALARMS, None]),
        ([(Op.OfType, ua.NodeId(IDS.AuditEventType))], [None]),
        ([(Op.GreaterThanOrEqual, SEVERITY, "600")], ["LinkLost", "Overrun"]),
        ([(Op.Between, SEVERITY, 300, 600.0)], ["Overrun", "ClockStep"]),
        ([(Op.InList, NAME, "Overrun", "LinkLost")], ["LinkLost", "Overrun"]),
        ([(Op.Like, field("Message"), r"5_\% of [^L]%")], ["Overrun", "ClockStep"]),
        ([(Op.IsNull, NAME)], [None]),
        ([(Op.Not, NEXT), (Op.Equals, NAME, "Overrun")], ["LinkLost", "ClockStep"]),
        ([(Op.Or, NEXT, True), (Op.Equals, NAME, "Overrun")], [*ALARMS, None]),
        ([(Op.And, NEXT, field("AckedState/Id")), (Op.LessThan, SEVERITY, 600)], ["ClockStep"]),
        ([(Op.Equals, NEXT, 512), (Op.BitwiseAnd, SEVERITY, 512)], ["LinkLost", "Overrun"]),
        ([(Op.GreaterThan, field("Time"), at(1))], ["ClockStep", None]),
    ],
)
async def test_a_where_clause_chooses_events_and_pages_count_only_those(wire, elements, names):
    details, found, point = ua.ReadEventDetails(1, at(0), at(9), where(*elements)), [], None
    for _ in names:
        result = await wire.history(SERVER, details, point)
        found += [event.EventFields[0].Value for event in result.HistoryData.Events]
        point = result.ContinuationPoint
    assert (found, point) == (names, None)


async def test_a_faulty_filter_is_refused_and_says_where(wire):
    subscription = await wire.subscribe()

    async def listen(wanted, node=SERVER, attribute=A.EventNotifier):
        return await wire.monitor(subscription, node, attribute, Filter=wanted)

    for element, code in (
        ((Op.Equals, SEVERITY), "BadFilterOperandCountMismatch"),
        ((Op.Not, ua.ElementOperand(0)), "BadFilterOperandInvalid"),
        ((Op.OfType, 5), "BadFilterOperandInvalid"),
        ((Op.InView, SERVER), "BadFilterOperatorUnsupported"),
    ):
        made = await listen(where(element))
        assert made.StatusCode.name.startswith("BadMonitoredItemFilter")
        assert codes(made.FilterResult.WhereClauseResult.ElementResults) == [code]
    clauses = [SEVERITY, field("Severity", IDS.FolderType), field("Nothing", IDS.ConditionType)]
    made = await listen(ua.EventFilter(clauses))
    assert codes([made, *made.FilterResult.SelectClauseResults]) == [
        "Good", "Good", "BadTypeDefinitionInvalid", "BadNodeIdUnknown",
    ]  # fmt: skip
    percent = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 2, 5.0)
    refused = [
        await listen(ua.EventFilter()),
        await listen(where(), tag("Alarms")),
        await listen(where(), tag("Mode"), A.Value),
        await listen(percent, tag("Mode"), A.Value),
        await listen(percent, tag("Flow"), A.DisplayName),
        await listen(ua.AggregateFilter(), tag("Flow"), A.Value),
    ]
    assert codes(refused) == [
        "BadMonitoredItemFilterInvalid", "BadNotReadable", "BadFilterNotAllowed",
        "BadDeadbandFilterInvalid", "BadFilterNotAllowed", "BadMonitoredItemFilterUnsupported",
    ]  # fmt: skip


async def test_no_response_is_longer_than_the_client_takes(wires):
    small, found, point = await wires(message_bytes=8192).open(), [], None
    details = ua.ReadRawModifiedDetails(False, at(0), at(1000), 0, False)
    while point or not found:
        result = await small.history(tag("Flow"), details, point)
        found.append([data.Value.Value for data in result.HistoryData.DataValues])
        point = result.ContinuationPoint
    assert [value for page in found for value in page] == list(range(1000))
    assert 30 * max(map(len, found)) <= 8192
    wanted = ua.BrowseDescription(tag(), 0, ua.NodeId(), True, 0, 63)
    results = (await small.ask("Browse", NodesToBrowse=[wanted] * 3)).Results
    assert results[-1].ContinuationPoint
    many = small.ask("Read", NodesToRead=[ua.ReadValueId(tag("Mode"), A.Value)] * 1000)
    assert await outcome(many) == "BadResponseTooLarge"


async def test_history_has_aggregates_and_values_at_any_time(wire):
    def processed(*functions, start=0, end=1000):
        ids = [ua.NodeId(getattr(IDS, f"AggregateFunction_{name}")) for name in functions]
        return ua.ReadProcessedDetails(at(start), at(end), 400_000, ids)

    async def numbers(details):
        result = await wire.history(tag("Flow"), details)
        return [data.Value.Value for data in result.HistoryData.DataValues]

    assert await numbers(processed("Average")) == [199.5, 599.5, 899.5]
    assert await numbers(processed("Count", start=999, end=0)) == [400, 400, 199]
    assert await numbers(ua.ReadAtTimeDetails([at(7.25), at(-1), at(3)], False)) == [7.25, None, 3]
    raw = ua.ReadRawModifiedDetails(False, at(0), at(9), 1, False)
    point = (await wire.history(tag("Flow"), raw)).ContinuationPoint
    faulty = [
        await wire.history(tag("Flow"), processed("Total")),
        await wire.history(tag("Flow"), processed("Count", "Count")),
        await wire.history(tag("Flow"), processed("Count", end=0)),
        await wire.history(tag("Flow"), ua.ReadRawModifiedDetails(True, at(0), at(9))),
        await wire.history(tag("Flow"), raw, TimestampsToReturn=Stamps.Neither),
        await wire.history(tag("Nothing"), raw),
        await wire.history(tag("Current"), raw, point),
    ]
    assert codes(faulty) == [
        "BadAggregateNotSupported", "BadAggregateListMismatch", "BadInvalidArgument",
        "BadHistoryOperationUnsupported", "BadTimestampsToReturnInvalid", "BadNodeIdUnknown",
        "BadContinuationPointInvalid",
    ]  # fmt: skip


async def test_nothing_across_a_stop_of_the_node_is_good(wire):
    async def since_the_start():
        details = ua.ReadRawModifiedDetails(False, at(1000), ua.get_win_epoch(), 1, False)
        return (await wire.history(tag("Mode"), details)).HistoryData.DataValues

    await until(since_the_start)
    for simple in (False, True):
        result = await wire.history(
            tag("Mode"), ua.ReadAtTimeDetails([at(998.5), at(999.5)], simple)
        )
        assert codes(result.HistoryData.DataValues) == ["Good", "Uncertain"]
