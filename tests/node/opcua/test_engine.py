"""Part 4's rules for subscriptions and monitored items, one at a time."""

import math

import pytest
from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused, encoded_bytes
from node.opcua.subscriptions.items import OVERFLOW, Mode
from node.opcua.subscriptions.subscription import LAST_NUMBER
from node.opcua.subscriptions.terms import Terms
from tests.node.opcua.engine_bench import Bench, changes, events

LOST = "Events were lost"


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def publisher(bench):
    return bench.publish_queue()


def values(result):
    return [change.Value.Value.Value for change in changes(result.NotificationMessage)]


def told(result):
    if isinstance(result, Refused):
        return result.status.name
    return result.NotificationMessage.NotificationData[0].Status.name


@pytest.mark.parametrize(
    ("wanted", "revised"),
    [
        ((1000, 60, 0), (1000, 60, 1)),
        ((1000, 1, 10), (1000, 30, 10)),
        ((0, 0, 0), (50, 3, 1)),
        ((math.nan, 9, 3), (50, 9, 3)),
        ((math.inf, 2**32 - 1, 2**32 - 1), (3_600_000, 24, 1)),
    ],
)
def test_terms_are_revised_to_the_nearest_that_work(wanted, revised):
    assert Terms.revised(ua.CreateSubscriptionParameters(*wanted))[:3] == revised


def test_ids_differ_from_one_start_to_the_next():
    benches = [Bench() for _ in range(20)]
    assert len({bench.subscribe(bench.publish_queue()).id for bench in benches}) == 20


def test_keep_alives_come_after_the_first_cycle_and_then_by_their_count(bench, publisher):
    subscription, seen = bench.subscribe(publisher, keep_alive=4), []
    for _ in range(3):
        seen.append((bench.publish(publisher).NotificationMessage.SequenceNumber, bench.clock.now))
    subscription.modify(subscription.terms._replace(interval_ms=250, keep_alive=2))
    seen.append((bench.publish(publisher).NotificationMessage.SequenceNumber, bench.clock.now))
    assert seen == [(1, 1), (1, 5), (1, 9), (1, 9.5)]


def test_the_lifetime_counts_only_cycles_with_no_request_and_its_end_is_told(bench, publisher):
    subscription = bench.subscribe(publisher, lifetime=15)
    for _ in range(3):
        bench.clock.advance(14)
        publisher.own(subscription.id)
    bench.clock.advance(15)
    assert not bench.engine.subscriptions
    assert [told(bench.publish(publisher)) for _ in range(2)] == ["BadTimeout", "BadNoSubscription"]


def test_a_message_is_kept_until_it_is_acknowledged(bench, publisher):
    bench.watch(subscription := bench.subscribe(publisher), 1)
    first = bench.publish(publisher)
    assert [subscription.republish(1)] * 2 == [subscription.republish(1), first.NotificationMessage]
    later = bench.publish(publisher, acks=[(subscription.id, 1), (subscription.id, 1), (0, 1)])
    codes = [code.name for code in later.Results]
    assert codes == ["Good", "BadSequenceNumberUnknown", "BadSubscriptionIdInvalid"]
    assert (first.AvailableSequenceNumbers, later.AvailableSequenceNumbers) == ([1], [])
    with pytest.raises(Refused, match="BadMessageNotAvailable"):
        subscription.republish(1)


def test_numbers_go_round_to_one_and_old_messages_make_way(bench, publisher):
    bench.watch(subscription := bench.subscribe(publisher), 1)
    subscription.next_number, most = LAST_NUMBER, limits.UNACKNOWLEDGED_MESSAGES
    for value in range(most + 1):
        bench.set(1, value)
        result = bench.publish(publisher)
    assert result.AvailableSequenceNumbers == list(range(1, most + 1))


def test_a_request_that_has_timed_out_or_is_one_too_many_takes_no_message(bench, publisher):
    bench.watch(bench.subscribe(publisher), 1)
    answers = []
    for _ in range(limits.SPARE_PUBLISH_REQUESTS + 2):
        bench.request(publisher, answers.append, timeout_s=0.5)
    bench.clock.advance(1)
    assert list(map(told, answers[:2])) == ["BadTooManyPublishRequests", "BadTimeout"]
    assert values(bench.publish(publisher)) == [0]


def test_late_subscriptions_are_served_by_priority_and_then_in_turn(bench, publisher):
    low, a, b = (bench.subscribe(publisher, most=1, priority=p) for p in (1, 9, 9))
    for subscription in (low, a, a, b, b):
        bench.watch(subscription, 1)
    bench.clock.advance(1)
    results = [bench.publish(publisher) for _ in range(5)]
    assert [r.SubscriptionId for r in results] == [a.id, b.id, a.id, b.id, low.id]
    assert [r.MoreNotifications for r in results] == [True, True, False, False, False]
    assert bench.clock.now == 1


def test_messages_fit_the_clients_size_and_a_busy_item_starves_none(bench, publisher):
    subscription = bench.subscribe(publisher)
    bench.watch(subscription, 1, queue=1000)
    bench.watch(subscription, 2)
    bench.set(1, *range(1, 1000))
    results = [bench.publish(publisher, room=8000) for _ in range(5)]
    assert max(map(encoded_bytes, results)) <= 8000
    assert 2 in [change.ClientHandle for change in changes(results[1].NotificationMessage)]
    assert sorted(value for result in results for value in values(result)) == [0, *range(1000)]


def test_with_publishing_off_only_keep_alives_come_and_changes_wait(bench, publisher):
    bench.watch(subscription := bench.subscribe(publisher), 1, queue=5)
    subscription.enabled = False
    bench.set(1, 7)
    assert values(bench.publish(publisher)) == []
    subscription.enabled = True
    assert values(bench.publish(publisher)) == [0, 7]


@pytest.mark.parametrize(
    ("queue", "oldest", "kept", "marked"),
    [
        (1, True, [5], []),
        (1, False, [5], []),
        (3, True, [3, 4, 5], [3]),
        (3, False, [0, 1, 5], [5]),
    ],
)
@pytest.mark.parametrize("shrunk", [False, True])
def test_a_full_queue_keeps_the_newest_value(bench, publisher, queue, oldest, kept, marked, shrunk):
    item = bench.watch(bench.subscribe(publisher), 1, 9 if shrunk else queue, oldest)
    bench.set(1, 1, 2, 3, 4, 5)
    item.modify(item.options._replace(queue_size=queue))
    got = [change.Value for change in changes(bench.publish(publisher).NotificationMessage)]
    assert [data.Value.Value for data in got] == kept
    assert [data.Value.Value for data in got if data.StatusCode.value == OVERFLOW] == marked


@pytest.mark.parametrize(("oldest", "kept"), [(True, [LOST, 5, 6, 7]), (False, [1, 2, 3, LOST])])
def test_a_full_event_queue_says_so_once(bench, publisher, oldest, kept):
    bench.listen(bench.subscribe(publisher), queue=3, oldest=oldest)
    for _ in range(2):
        bench.announce(*range(1, 8))
        assert events(bench.publish(publisher).NotificationMessage) == kept


def test_a_refresh_is_whole_however_short_the_queue(bench, publisher):
    item = bench.listen(bench.subscribe(publisher), queue=2)
    start, *retained, end = ({"n": ua.Variant(n)} for n in range(1, 9))
    item.refresh(start, retained, end)
    bench.announce(9)
    assert item.refreshing
    assert events(bench.publish(publisher).NotificationMessage) == list(range(1, 10))
    assert not item.refreshing


def test_sampling_skips_changes_but_never_the_last(bench, publisher):
    bench.watch(bench.subscribe(publisher, ms=20_000), 1, queue=99, ms=4000)
    for value in range(1, 11):
        bench.clock.advance(0.9)
        bench.set(1, value)
    assert values(bench.publish(publisher)) == [0, 4, 8, 10]


def test_an_item_that_reports_again_shows_its_current_value(bench, publisher):
    item = bench.watch(bench.subscribe(publisher), 1, queue=5)
    bench.publish(publisher)
    for mode, shown in ((Mode.Sampling, [1, 2]), (Mode.Disabled, [2])):
        item.set_mode(mode)
        bench.set(1, 1, 2)
        assert values(bench.publish(publisher)) == []
        item.set_mode(Mode.Reporting)
        assert values(bench.publish(publisher)) == shown


def test_a_trigger_reports_the_sampled_items_that_are_linked_to_it(bench, publisher):
    subscription = bench.subscribe(publisher)
    trigger, linked, _ = (bench.watch(subscription, n, mode=Mode.Sampling) for n in (1, 2, 3))
    trigger.triggers[linked.id] = linked
    bench.set(2, 20)
    assert values(bench.publish(publisher)) == []
    bench.set(1, 10)
    assert values(bench.publish(publisher)) == [20]
    bench.set(2, 21)
    assert values(bench.publish(publisher)) == []


@pytest.mark.parametrize(("initial", "shown"), [(True, [0]), (False, [])])
def test_a_transfer_tells_the_old_session(bench, publisher, initial, shown):
    bench.watch(subscription := bench.subscribe(publisher), 1)
    bench.publish(publisher)
    bench.engine.transfer(subscription, heir := bench.publish_queue(), initial)
    assert values(bench.publish(heir)) == shown
    assert told(bench.publish(publisher)) == "GoodSubscriptionTransferred"


def test_a_message_that_was_republished_or_acknowledged_is_not_sent_again(bench, publisher):
    bench.watch(subscription := bench.subscribe(publisher), 1)
    for value in range(4):
        bench.set(1, value)
        bench.publish(publisher, acks=[(subscription.id, 1)])
    publisher.reconnect()
    subscription.republish(3)
    again = bench.publish(publisher, acks=[(subscription.id, 2)])
    assert (again.NotificationMessage.SequenceNumber, again.MoreNotifications) == (4, False)


def test_a_subscription_without_a_session_ends_with_its_lifetime_unless_it_is_taken(
    bench, publisher
):
    left, taken = bench.subscribe(publisher, lifetime=15), bench.subscribe(publisher, lifetime=15)
    bench.clock.advance(4.5)
    bench.engine.close(publisher, delete=False)
    bench.clock.advance(10)
    assert left.id in bench.engine.subscriptions
    bench.engine.transfer(taken, bench.publish_queue(), send_values=False)
    bench.clock.advance(0.5)
    assert list(bench.engine.subscriptions) == [taken.id]


def test_subscriptions_without_a_session_make_way(bench, publisher, monkeypatch):
    monkeypatch.setattr(limits, "MONITORED_ITEMS", 1)
    bench.watch(bench.subscribe(publisher), 1)
    wanted = bench.subscribe(bench.publish_queue())
    with pytest.raises(Refused, match="BadTooManyMonitoredItems"):
        bench.watch(wanted, 1)
    bench.engine.close(publisher, delete=False)
    bench.watch(wanted, 1)
    assert list(bench.engine.subscriptions.values()) == [wanted]
