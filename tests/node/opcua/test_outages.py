"""Seeded sequences of changes, cuts and reconnections. Each client must end up showing the truth."""

import random
from collections import deque

import pytest

from node.opcua.basics import Refused
from node.opcua.subscriptions.items import Mode
from tests.node.opcua.engine_bench import Bench, changes, events

NAMES = (1, 2, 3)


class Client:
    """A `habit` of "silent" acknowledges nothing. One of "republish" follows Part 4, 6.7."""

    def __init__(self, bench, dice, habit):
        self.bench, self.dice, self.habit = bench, dice, habit
        self.shown, self.alarms, self.numbers = {}, [], []
        self.queue = bench.publish_queue()
        self.subscription = bench.subscribe(
            self.queue, dice.choice([100, 500, 2000]), 10_000, 3, dice.choice([0, 1, 4])
        )
        self.items = [
            bench.watch(
                self.subscription,
                name,
                dice.choice([1, 3]),
                dice.random() < 0.5,
                dice.choice([0, 700]),
            )
            for name in NAMES
        ]
        bench.listen(self.subscription)
        self.link, self.waiting, self.acks = deque(), 0, []

    def work(self):
        """Takes what has arrived, and keeps some requests waiting."""
        while self.link:
            self.waiting -= 1
            if not isinstance(result := self.link.popleft(), Refused):
                self.take(result.NotificationMessage)
        while self.link is not None and self.waiting < 3:
            acks, self.acks, self.waiting = self.acks, [], self.waiting + 1
            self.bench.request(self.queue, self.link.append, acks)
            if self.link and self.habit == "silent":
                break  # it cannot be known what such a client missed before its last request

    def take(self, message):
        if message.NotificationData:
            self.numbers.append(message.SequenceNumber)
            self.shown |= {c.ClientHandle: c.Value.Value.Value for c in changes(message)}
            self.alarms += events(message)
            self.acks += [(self.subscription.id, message.SequenceNumber)] * (self.habit != "silent")

    def cut(self, noticed):
        """Some of what is on its way is lost, and so is all that the server sends until it notices."""
        for _ in range(self.dice.randint(0, len(self.link))):
            if not isinstance(result := self.link.popleft(), Refused):
                self.take(result.NotificationMessage)
        self.link = None
        del self.acks[: self.dice.randint(0, len(self.acks))]  # in requests that never arrived
        if noticed:
            self.queue.refuse_requests("BadSecureChannelClosed")

    def reconnect(self, new_session):
        self.link, self.waiting = deque(), 0
        if new_session:
            if self.dice.random() < 0.5:
                self.bench.engine.close(self.queue, delete=False)
            self.queue = self.bench.publish_queue()
            self.bench.engine.transfer(self.subscription, self.queue, send_values=True)
        else:
            self.queue.reconnect()
        while self.habit == "republish":
            try:
                self.take(self.subscription.republish(max(self.numbers, default=0) + 1))
            except Refused:
                break

    def fidget(self):
        dice, terms = self.dice, self.subscription.terms
        match dice.randrange(4):
            case 0:
                dice.choice(self.items).set_mode(dice.choice(list(Mode)))
            case 1:
                self.subscription.enabled = not self.subscription.enabled
            case 2:
                self.subscription.modify(terms._replace(interval_ms=dice.choice([100, 1000])))
            case 3:
                item = dice.choice(self.items)
                item.modify(item.options._replace(queue_size=dice.choice([1, 2, 5])))


def pass_time(bench, clients, seconds):
    for _ in range(round(seconds / 0.25)):
        for client in clients:
            client.work()
        bench.clock.advance(0.25)


@pytest.mark.parametrize("first_seed", range(0, 200, 50))
def test_every_client_ends_up_with_the_true_values_and_every_alarm(first_seed):
    for seed in range(first_seed, first_seed + 50):
        dice, bench, raised = random.Random(seed), Bench(), []
        clients = [Client(bench, dice, habit) for habit in ("plain", "republish", "silent")]
        pass_time(bench, clients, 3)
        for step in range(1, 80):
            client, luck = dice.choice(clients), dice.random()
            if luck < 0.3:
                bench.set(dice.choice(NAMES), step)
            elif luck < 0.45:
                bench.announce(step)
                raised.append(step)
            elif luck < 0.7:
                pass_time(bench, clients, dice.choice([0.25, 0.5, 3]))
            elif client.link is None:
                client.reconnect(new_session=dice.random() < 0.3)
            elif luck < 0.9:
                client.cut(noticed=dice.random() < 0.3)
            else:
                client.fidget()
        for client in clients:
            if client.link is None:
                client.reconnect(new_session=False)
            client.subscription.enabled = True
            for item in client.items:
                item.set_mode(Mode.Reporting)
        pass_time(bench, clients, 15)
        for client in clients:
            who = seed, client.habit
            assert client.shown == {n: data.Value.Value for n, data in bench.values.items()}, who
            assert list(dict.fromkeys(client.alarms)) == raised, who
            if client.habit != "silent":
                numbers = list(dict.fromkeys(client.numbers))
                assert numbers == list(range(1, len(numbers) + 1)), who
