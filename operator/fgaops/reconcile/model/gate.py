"""Runs a model's tests on the real server."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.language.tuples import Declaration, Key, Tuples
from fgaops.openfga.errors import RefusedError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter
from fgaops.resources.modeltests import ModelTest
from fgaops.resources.schema import TupleEntry, row_of

_PARALLEL_QUESTIONS = 8

Answer = bool | list[str]


class _Question(NamedTuple):
    text: str
    expected: Answer
    ask: Callable[[], Awaitable[Answer]]


@dataclass
class Gate:
    scratch: Store
    model_id: str
    assertions: int = 0
    failures: list[str] = field(default_factory=list)
    _loaded: Tuples = field(default_factory=dict)

    async def run(self, tests: Sequence[ModelTest], fixtures: Sequence[TupleEntry]) -> None:
        common = self._fixtures("spec.testTuples", fixtures)
        if not await self._load("spec.testTuples", common):
            return
        for index, test in enumerate(tests):
            title = f"test {test.name!r}" if test.name else f"spec.tests[{index}]"
            if await self._load(title, {**common, **self._fixtures(title, test.tuples)}):
                await self._ask_all(title, list(self._questions(test)))

    def _fixtures(self, title: str, entries: Iterable[TupleEntry]) -> Tuples:
        declaration = Declaration.of(map(row_of, entries))
        self.failures += [f"{title}: {f.row.key}: {f.cause}" for f in declaration.malformed]
        return declaration.tuples

    async def _load(self, title: str, tuples: Tuples) -> bool:
        """Make the scratch store hold exactly `tuples`."""
        loaded, writer = self._loaded, TupleWriter(self.scratch, self.model_id)
        grants = {key: c for key, c in tuples.items() if key not in loaded or loaded[key] != c}
        await writer.write(grants, loaded.keys() - tuples.keys())
        refused = writer.progress.refused
        self._loaded = {key: c for key, c in tuples.items() if key not in refused}
        self._loaded |= {key: loaded[key] for key in refused if key in loaded}
        self.failures += [f"{title}: fixture {key}: {refused[key]}" for key in sorted(refused)]
        return not refused

    async def _ask_all(self, title: str, questions: list[_Question]) -> None:
        wrong: dict[int, str] = {}

        async def ask(index: int) -> None:
            text, expected, send = questions[index]
            try:
                got = _shown(await send())
            except RefusedError as error:
                got = f"an error: {error}"
            if got != _shown(expected):
                wrong[index] = f"{title}: {text}: expected {_shown(expected)}, got {got}"

        await for_each(range(len(questions)), ask, _PARALLEL_QUESTIONS)
        self.assertions += len(questions)
        self.failures += [wrong[index] for index in sorted(wrong)]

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
