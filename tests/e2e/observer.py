"""Asks OpenFGA after every Write, while the store stands still."""

import json
from contextlib import contextmanager

from testbed.processes import wait_for


@contextmanager
def observing(space, proxy, questions, pinned=lambda: ()):
    """Yields a list that fills with the sets of allowed questions: for "latest" and each pin."""
    store, seen = space.store_id, []
    proxy.after_write = lambda: seen.extend(
        space.openfga.allowed(store, questions, model_id) for model_id in ("", *pinned())
    )
    try:
        yield seen
        wait_for(lambda: seen, what="a Write")
    finally:
        proxy.after_write = None


def ever(seen):
    return set().union(*seen)


def always(seen):
    return set.intersection(*seen)


def writes(proxy):
    return [json.loads(call.body) for call in proxy.calls if call.is_tuple_write]
