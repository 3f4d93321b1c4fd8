"""Bounded parallelism."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")


async def for_each(
    items: Iterable[T], action: Callable[[T], Awaitable[object]], limit: int
) -> None:
    """Run `action` on `limit` items at a time.

    After a failure no more start, but those under way finish: a write that was cancelled
    might still land after its caller has moved on. Then the first failure is raised.
    """
    remaining = iter(items)
    failures: list[Exception] = []

    async def work(first: T) -> None:
        try:
            for item in chain([first], remaining):
                await action(item)
                if failures:
                    return
        except Exception as error:
            failures.append(error)

    firsts = list(islice(remaining, limit))
    if len(firsts) == 1:
        await work(firsts[0])
    elif firsts:
        await asyncio.gather(*map(work, firsts))
    if failures:
        raise failures[0]
