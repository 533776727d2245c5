"""Conditions, their Boolean mirrors, and subscriptions."""

import asyncio
import csv
import io
from itertools import pairwise

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from plant_sim.scenarios.demand import Constant
from tests.rig import Collector, until

IDS = ua.ObjectIds


def of_type(type_id):
    """As SCADA clients filter: by a supertype, selecting the ConditionId and a nested field."""

    def field(*path, attribute=ua.AttributeIds.Value):
        return ua.SimpleAttributeOperand(
            ua.NodeId(IDS.ConditionType), [ua.QualifiedName(p) for p in path], attribute
        )

    names = ("EventId", "EventType", "ConditionName", "Severity", "Retain", "Comment")
    select = [*map(field, names), field("ActiveState", "Id"), field("AckedState", "Id")]
    select += [field("Time"), field("ActiveState", "TransitionTime")]
    select.append(field(attribute=ua.AttributeIds.NodeId))
    where = ua.ContentFilterElement(
        ua.FilterOperator.OfType, [ua.LiteralOperand(ua.Variant(ua.NodeId(type_id)))]
    )
    return ua.EventFilter(select, ua.ContentFilter([where]))


def state(event):
    return getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


def since(event):
    return getattr(event, "ActiveState/TransitionTime")


async def test_a_condition_is_raised_refreshed_acknowledged_and_cleared(rig, plc):
    async def events_with_the_clearing():
        text = (await rig.shell("export", "events")).stdout
        return text.count(",alarm,") == 3 and text

    async with rig.plant_here(plc):
        await rig.node()
        async with rig.tags() as tags:
            client, on_server, on_unit = tags.client, Collector(), Collector()
            unit = client.get_node(f"ns={tags.namespace};s=VRB1")
            for source, events in ((client.nodes.server, on_server), (unit, on_unit)):
                subscription = await client.create_subscription(50, events)
                await subscription.subscribe_events(
                    source, evfilter=of_type(IDS.ConditionType), queuesize=1
                )

            plc.faults.add("current-nan")
            await until(lambda: on_server and on_unit)
            raised = on_server[0]
            assert (raised.ConditionName, raised.Severity, state(raised)) == (
                "CurrentFailed",
                900,
                (True, False, True),
            )
            assert await tags.status("Current") == "BadSensorFailure"
            assert await tags.status("InletOcv") == "Good"
            for mirror in ("CurrentFailedAlarm", "AlarmActive", "AlarmUnacknowledged"):
                await tags.reaches(mirror, True)

            on_unit.clear()
            refresh = ua.NodeId(IDS.ConditionType_ConditionRefresh)
            own = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
            await client.get_node(IDS.ConditionType).call_method(refresh, own)
            await until(lambda: len(on_unit) == 3)
            types = [IDS.RefreshStartEventType, IDS.AlarmConditionType, IDS.RefreshEndEventType]
            assert [event.EventType.Identifier for event in on_unit] == types
            assert on_unit[1].EventId == raised.EventId

            async def acknowledge(event_id):
                await client.get_node(raised.NodeId).call_method(
                    "Acknowledge", event_id, ua.LocalizedText("seen")
                )

            with pytest.raises(uaerrors.BadEventIdUnknown):
                await acknowledge(b"stale")
            await acknowledge(raised.EventId)
            await until(lambda: len(on_server) == 2)
            assert (state(on_server[1]), on_server[1].Comment.Text) == ((True, True, True), "seen")
            assert since(on_server[1]) == since(raised) == raised.Time < on_server[1].Time
            with pytest.raises(uaerrors.BadConditionBranchAlreadyAcked):
                await acknowledge(on_server[1].EventId)

            plc.faults.clear()
            await until(lambda: len(on_server) == 3)
            assert state(on_server[2]) == (False, True, False)
            assert since(on_server[2]) == on_server[2].Time
            exported = csv.DictReader(io.StringIO(await until(events_with_the_clearing)))
            alarms = [row for row in exported if row["kind"] == "alarm"]
            assert [row["onset"] for row in alarms] == [alarms[0]["time"]] * 3
            with pytest.raises(uaerrors.BadNotExecutable):
                await client.nodes.server.call_method(
                    ua.NodeId(IDS.Server_RequestServerStateChange)
                )


async def test_a_simple_hmi_acknowledges_by_writing_and_the_write_is_an_audit_event(rig, plc):
    async with rig.plant_here(plc):
        await rig.node()
        async with rig.tags() as tags:
            events = Collector()
            subscription = await tags.client.create_subscription(50, events)
            await subscription.subscribe_events(evtypes=IDS.AuditWriteUpdateEventType)
            plc.faults.add("inlet-nan")
            await tags.reaches("InletOcvFailedAlarm", True)
            assert await tags.status("StateOfCharge") == "UncertainSubstituteValue"
            plc.faults.clear()
            await tags.reaches("AlarmActive", False)
            assert await tags.get("AlarmUnacknowledged")
            assert await tags.write(("AcknowledgeAlarms", True)) == ["Good"]
            assert not await tags.get("AlarmUnacknowledged")
            await until(lambda: events)
            assert (events[0].ClientUserId, events[0].NewValue, events[0].Status) == (
                "anonymous",
                True,
                True,
            )


@pytest.mark.parametrize(
    "kind", [ua.DeadbandType.Absolute, ua.DeadbandType.Percent], ids=lambda k: k.name
)
async def test_a_deadband_reports_a_slow_ramp_and_a_change_to_bad(rig, plc, kind):
    async with rig.plant_here(plc):
        await rig.node(speed=50)
        async with rig.tags() as tags:
            values = Collector()
            subscription = await tags.client.create_subscription(50, values)
            await subscription.deadband_monitor(
                tags.node("StateOfCharge"), 0.5, kind, queuesize=100
            )
            with pytest.raises(uaerrors.BadFilterNotAllowed):
                await subscription.deadband_monitor(tags.node("AlarmActive"), 0.5, kind)
            plc.demand = Constant(20)  # 0.02 % in each sample
            await until(lambda: len(values) >= 4)
            assert all(b.Value.Value - a.Value.Value > 0.5 for a, b in pairwise(values[:4]))
            plc.faults.add("link-exception")
            await until(lambda: values[-1].StatusCode.is_bad())


async def test_the_nameplate_and_the_diagnostics(rig, plc):
    async with rig.plant_here(plc):
        await rig.node(*rig.config('[nameplate]\nserial_number = "<A&1>"'))
        async with rig.tags() as tags:
            names = ("SerialNumber", "Model", "Design", "SampleTime")
            plate = await asyncio.gather(*(tags.get(f"Nameplate.{name}") for name in names))
            assert plate == ["<A&1>", "pilot", "robust", 1.0]
            await tags.reaches("SampleDuration", lambda ms: ms > 0)
            plc.faults.add("link-short")
            await tags.reaches("LinkErrors", lambda count: count > 2)
