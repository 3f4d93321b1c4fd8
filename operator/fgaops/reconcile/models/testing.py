"""Runs a model's tests on the real server."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice, product
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.language.tuples import Declaration, Key, Tuples
from fgaops.openfga.errors import RefusedError, UnavailableError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter
from fgaops.reconcile.backlog import backoff
from fgaops.resources.conditions import bounded
from fgaops.resources.modeltests import ModelTest
from fgaops.resources.schema import TupleEntry, row_of

_PARALLEL_QUESTIONS = 8
_QUESTIONS_PER_ROUND = 64
_FAILURES_NAMED = 5
_TRIES_ALONE = 2

Answer = bool | list[str]


class _Question(NamedTuple):
    text: str
    expected: Answer
    ask: Callable[[], Awaitable[Answer]]


@dataclass
class Tally:
    asked: int = 0
    failed: int = 0
    unanswered: int = 0
    first_failures: list[str] = field(default_factory=list)

    def fail(self, message: str) -> None:
        self.failed += 1
        if len(self.first_failures) < _FAILURES_NAMED:
            self.first_failures.append(bounded(message, 780))


@dataclass
class TestRunner:
    scratch: Store
    model_id: str
    slots: asyncio.Semaphore
    tally: Tally
    _loaded: Tuples = field(default_factory=dict)

    async def run(
        self, tests: Sequence[ModelTest], fixtures: Sequence[TupleEntry], whose: str = ""
    ) -> None:
        common = self._fixtures(f"{whose}spec.testTuples", fixtures)
        if not await self._load(f"{whose}spec.testTuples", common):
            return
        for index, test in enumerate(tests):
            title = whose + (f"test {test.name!r}" if test.name else f"spec.tests[{index}]")
            if not await self._load(title, {**common, **self._fixtures(title, test.tuples)}):
                continue
            questions = self._questions(test)
            while some := list(islice(questions, _QUESTIONS_PER_ROUND)):
                await self._ask_all(title, some)
                if self.tally.unanswered >= _FAILURES_NAMED:  # each of these takes seconds
                    return

    def _fixtures(self, title: str, entries: Iterable[TupleEntry]) -> Tuples:
        declaration = Declaration.of(map(row_of, entries))
        for fault in declaration.malformed:
            self.tally.fail(f"{title}: {fault.row.key}: {fault.cause}")
        return declaration.tuples

    async def _load(self, title: str, tuples: Tuples) -> bool:
        """Make the scratch store hold exactly `tuples`."""
        loaded, writer = self._loaded, TupleWriter(self.scratch, self.model_id)
        grants = {key: c for key, c in tuples.items() if key not in loaded or loaded[key] != c}
        await writer.write(grants, loaded.keys() - tuples.keys())
        refused = writer.progress.refused
        self._loaded = {key: c for key, c in tuples.items() if key not in refused}
        self._loaded |= {key: loaded[key] for key in refused if key in loaded}
        for key in sorted(refused):
            self.tally.fail(f"{title}: fixture {key}: {refused[key]}")
        return not refused

    async def _ask_all(self, title: str, questions: list[_Question]) -> None:
        answers: dict[int, str] = {}

        async def ask(index: int) -> None:
            with suppress(UnavailableError):
                answers[index] = await self._ask(questions[index])

        await for_each(range(len(questions)), ask, _PARALLEL_QUESTIONS)
        for index, question in enumerate(questions):
            if self.tally.unanswered >= _FAILURES_NAMED:
                return
            got = answers.get(index) or await self._ask_alone(question)
            self.tally.asked += 1
            if got != (expected := _shown(question.expected)):
                self.tally.fail(f"{title}: {question.text}: expected {expected}, got {got}")

    async def _ask(self, question: _Question) -> str:
        try:
            async with self.slots:
                return _shown(await question.ask())
        except RefusedError as error:
            return f"an error: {error}"

    async def _ask_alone(self, question: _Question) -> str:
        """Beside the others it may only have been short of time. An outage is waited out."""
        tries = 0
        while True:
            try:
                return await self._ask(question)
            except UnavailableError as error:
                await asyncio.sleep(error.retry_after)
                if not (error.retry_after or await self._was_down()):
                    tries += 1
                if tries == _TRIES_ALONE:
                    self.tally.unanswered += 1
                    return f"no answer, even when asked alone: {error}"

    async def _was_down(self) -> bool:
        """Returns once the server answers."""
        for failures in count():
            with suppress(UnavailableError):
                await self.scratch.client.get_store(self.scratch.id)
                break
            await asyncio.sleep(backoff(failures + 1))
        return failures > 0

    def _questions(self, test: ModelTest) -> Iterator[_Question]:
        store, model = self.scratch, self.model_id
        for check in test.check:
            users, objects = (
                check.users or [check.user or ""],
                check.objects or [check.object or ""],
            )
            for user, target, relation in product(users, objects, check.assertions):
                key = Key(target, relation, user)
                allowed = partial(store.check, model, key, check.context, fresh=True)
                yield _Question(f"check {key}", check.assertions[relation], allowed)
        for query in test.list_objects:
            for relation, expected in query.assertions.items():
                ask = partial(
                    store.list_objects, model, query.user, relation, query.type, query.context
                )
                yield _Question(f"list_objects {query.user} {relation} {query.type}", expected, ask)
        for search in test.list_users:
            only = search.user_filter[0].model_dump(exclude_none=True)
            for relation, listed in search.assertions.items():
                ask = partial(
                    store.list_users, model, search.object, relation, only, search.context
                )
                text = f"list_users {'#'.join(only.values())} {relation} {search.object}"
                yield _Question(text, listed.users, ask)


def _shown(answer: Answer) -> str:
    return (
        str(answer).lower() if isinstance(answer, bool) else f"[{', '.join(sorted(set(answer)))}]"
    )
