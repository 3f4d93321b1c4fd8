"""Which relations a model's tests reach."""

from collections.abc import Iterable, Iterator

from fgaops.access.reach import changed_rules
from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Form, Name, Term, closure
from fgaops.resources.model import ModelSpec
from fgaops.resources.modeltests import ModelTest, Suite
from fgaops.resources.schema import TupleEntry, row_of


def untested_changes(suites: Iterable[ModelSpec | Suite], old: Model, new: Model) -> list[str]:
    """The new and the changed relations that no test asks about or builds on."""
    relations = Rules.of(new).relations
    untested = changed_rules(old, new).keys() & relations.keys()
    for suite in suites:
        common = _forms(suite.test_tuples)
        for test in suite.tests:
            asked = (relations[name] for name in _asked_by(test) if name in relations)
            untested -= _below(asked, common | _forms(test.tuples))
    return sorted(map("#".join, untested))


def _below(asked: Iterable[Term], fixtures: set[Form]) -> set[Name]:
    """A group or a parent is followed only if a fixture leads there."""
    terms = closure(asked, lambda t: t.operands if t.form is None or t.form in fixtures else [])
    return {term.name for term in terms if term.name}


def _forms(fixtures: Iterable[TupleEntry]) -> set[Form]:
    return {Form.of(row_of(entry).key) for entry in fixtures}


def _asked_by(test: ModelTest) -> Iterator[Name]:
    asked = [(o, [*c.assertions]) for c in test.check for o in c.objects or [c.object or ""]]
    asked += [(query.type, [*query.assertions]) for query in test.list_objects]
    asked += [(query.object, [*query.assertions]) for query in test.list_users]
    return ((target.partition(":")[0], name) for target, names in asked for name in names)
