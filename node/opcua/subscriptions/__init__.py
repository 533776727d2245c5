"""Subscriptions and monitored items, by OPC UA Part 4. No I/O: the clock is passed in.

    a change ─▶ Item's queue ─▶ Subscription ─▶ PublishQueue ─▶ the answer to a Publish request
                sampled,        a message each   one for each session: it pairs
                filtered        interval, kept   waiting requests with due messages
                                until acknowledged

A notification leaves its queue only for a request that is waiting on a link not known to be dead. If
the link was dead after all, the message is still unacknowledged when the client comes back on another.
It is then sent again under its own number, ahead of all newer ones, so a client needs no Republish.
"""
