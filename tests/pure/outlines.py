"""Plans in words, and models on their way."""

import re
import textwrap

from fgaops.language.model import StoredModel
from fgaops.planning.holds.causes import Hold
from fgaops.planning.observed.models import Edit, Former, Models, ModelState, renames_in
from fgaops.planning.operations.kinds import TupleOperation
from fgaops.planning.status import state_of, wait_in_words
from tests.pure.making import MODEL, compiled, plan_of


def model(*relations, above="", conditions=("limit",)):
    """The relations of a doc. `above` has more types, with a bar for each new line."""
    lines = ["model", " schema 1.1", "type user", *filter(None, above.split("|")), "type doc"]
    lines += [" relations", *(f"  define {relation}" for relation in relations)]
    lines += [f"condition {name}(used: int, max: int) {{used < max}}" for name in conditions]
    return compiled("\n".join(lines))


def renames(*texts):
    pairs = (text.split(" to ") for text in texts)
    return renames_in({"renames": [{"from": old, "to": new} for old, new in pairs]})


def editing(new, old=MODEL, *, is_held=False, is_cleared=True, renamed=(), others=(), **fields):
    """`old` is live. `new` is None if it does not compile."""
    edit = Edit(new, 0, 0, is_held, 0 if is_cleared and new and not is_held else None)
    live = StoredModel("old", old)
    state = ModelState("m", live, edit, declared_renames=renames(*renamed), **fields)
    return Models((*others, state), live, is_latest_ours=True)


def draining(new, old, until=600, renamed=()):
    live, former = StoredModel("new", new), Former(StoredModel("old", old), until)
    state = ModelState("m", live, None, (former,), renames(*renamed))
    return Models((state,), live, is_latest_ours=True)


def outline(*owners, **facts):
    """Each operation with its cause and its wait; then each owner that has nothing to do."""
    plan = plan_of(*owners, **facts)
    lines = [_operation(one, plan) for one in (*plan.order.models, *plan.order.tuples)]
    for owner in (
        owner for owner in owners if owner.uid not in plan.diffs or not plan.free(owner.uid)
    ):
        state = state_of(owner, plan)
        told = state and f"{state.reason}{'!' * state.is_wrong}: {state.message}"
        lines.append(f"{owner.uid}: {told}")
        if (inventory := plan.inventory_of(owner)) is not owner.inventory:
            held = [*map(str, inventory.applied), *(f"perhaps {key}" for key in inventory.pending)]
            lines.append(f"{owner.uid} is to record {sorted(held)}")
    text = [re.sub(r"user:| doc:1", "", line).replace("\n", " | ") for line in lines]
    return [part for line in text for part in textwrap.wrap(line, 86, subsequent_indent="  ")]


def _operation(one, plan):
    notes, cause = [], plan.waits.causes.get(one)
    if isinstance(one, TupleOperation):
        notes += [one.owner, one.cause, one.model_id, one.condition and one.condition.name]
        notes += ["narrows" * one.narrows, "widens" * one.widens]
    if isinstance(cause, Hold):
        notes.append(cause.delay.name)
    wait = wait_in_words(one, plan) if cause else "goes"
    return f"{one} ({' '.join(filter(None, notes))}) {wait}".replace(" ()", "")
