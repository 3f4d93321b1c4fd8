"""What each resource reports. Whatever waits is told with its path to a hold."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace

from fgaops.language.moments import as_text
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key
from fgaops.planning.desired.forms import effect_of, forms_of
from fgaops.planning.desired.renames import names_of
from fgaops.planning.desired.tuples import Claim
from fgaops.planning.holds.causes import Delay, Hold
from fgaops.planning.observed.migration import Migration
from fgaops.planning.observed.models import Rename
from fgaops.planning.observed.owners import Owner
from fgaops.planning.operations.kinds import Cause, ModelOperation, Operation, TupleOperation
from fgaops.planning.operations.tuples import Diff
from fgaops.planning.planner import Plan
from fgaops.resources.conditions import (
    Reason,
    State,
    bounded,
    counted,
    listed,
    ready,
    waiting,
    wrong,
)

PROGRESSING = waiting(Reason.PROGRESSING, "writing to OpenFGA")
_LASTING = (Delay.FAULT, Delay.BRAKE, Delay.BACKOFF, Delay.DRAIN)


def state_of(owner: Owner, plan: Plan) -> State | None:
    """For an owner that has no free operation. None while it is too early to say."""
    observed, fault = plan.desired.observed, plan.desired.fits[owner.uid].fault
    diff = plan.diffs.get(owner.uid) or Diff([], owner.inventory)
    inspection = observed.inspections.get(owner.uid)
    if trouble := _failure(owner, diff, plan):
        return cannot_revoke(len(diff.inventory), trouble) if owner.resource.deleting else trouble
    if held := observed.brake.held.get(owner.uid):
        return _held(owner, held)
    if not (observed.is_inspected(owner) or (inspection and inspection.failure)):
        return None
    if fault:
        return _with_what_stays(fault, owner, diff, plan)
    if inspection and inspection.failure:
        return inspection.failure
    if observed.is_read_only:
        return _would_change(owner, diff)
    if left := [one for one in diff.operations if not _is_draining(one, plan)]:
        return _waiting(left, plan)
    if diff.heir:
        return waiting(
            Reason.PROGRESSING, f"waiting for {diff.heir.resource} to take over its tuples"
        )
    return _conflict(diff.lost) if diff.lost else _ready(owner, diff, plan)


def state_of_model(model: ModelOperation, plan: Plan) -> State:
    """For a model that has passed its gates, and has not been written."""
    cause, message = plan.waits.causes.get(model), f"the model {wait_in_words(model, plan)}"
    if isinstance(cause, Hold) and cause.delay is Delay.FAULT:
        return wrong(Reason.BREAKING_CHANGE, message)
    is_migrating = isinstance(cause, Hold) and cause.delay is Delay.MIGRATION
    if is_migrating and plan.desired.observed.migrating.problem:
        return waiting(Reason.MIGRATION_FAILING, message)
    return waiting(Reason.PROGRESSING, message) if cause else PROGRESSING


def migration_of(name: str, plan: Plan) -> Migration | None:
    """That of an FGAModel which has gone is shown by all the others."""
    observed = plan.desired.observed
    migration, names = observed.migrating.migration, [s.name for s in observed.models.states]
    return (
        migration
        if migration and (migration.model == name or migration.model not in names)
        else None
    )


def migration_fault(name: str, plan: Plan) -> State | None:
    problem = migration_of(name, plan) and plan.desired.observed.migrating.problem
    message = f"the application's changes do not reach the other form of a renamed tuple: {problem}"
    return waiting(Reason.MIGRATION_FAILING, message) if problem else None


def renames_under_way(name: str, plan: Plan) -> list[Rename]:
    """They stay on record until their old forms have gone, which the brake lets pass."""
    renames = plan.desired.renames
    olds, news = ({n for pair in renames.pairs for n in names_of(pair[side])} for side in (0, 1))
    state = next(state for state in plan.desired.observed.models.states if state.name == name)
    is_contracting = name in renames.names and any(
        one.cause is Cause.DRAINED for one in plan.order.tuples
    )
    return [
        rename
        for rename in renames.names.get(name, ())
        if rename.old in olds
        or rename.new in news
        or (is_contracting and (rename.is_inferred or rename in state.recorded_renames))
    ]


def ambiguity(name: str, plan: Plan) -> str | None:
    forms = plan.desired.renames.ambiguous(name)
    names = sorted({f"{form.type}#{form.relation}" for form in forms})
    words = listed(names, len(names), separator=", ")
    return f"it is ambiguous what became of {words}; say so in spec.renames" if names else None


def unsafe_in_words(operations: list[TupleOperation]) -> str:
    names = sorted({f"{one.form.type}#{one.form.relation}" for one in operations})
    return (
        f"{counted(len(operations), 'change')} of {listed(names, len(names), separator=', ')}"
        " can both grant and block, and no order of them is safe"
    )


def unseen_in_words(blocks: list[TupleOperation]) -> str:
    keys = _named(one.key for one in blocks)
    return f"pods on the former model do not see these blocks with their new condition: {keys}"


def wait_in_words(operation: Operation, plan: Plan) -> str:
    """Its path, to follow its name. A delegate is not told of other namespaces' tuples."""
    own = operation if isinstance(operation, TupleOperation) else None
    path, parts = list(plan.waits.path(operation)), []
    is_lasting = any(isinstance(step, Hold) and step.delay in _LASTING for step in path)
    for step in path:
        if isinstance(step, Hold):
            parts.append(step.words)
        elif isinstance(step, ModelOperation):
            parts.append(f"waits for {step}")
            if own and not is_lasting:
                break  # or each of a model's steps would patch every FGATuple
        elif own and own.owner == step.owner:
            parts.append(f"waits for {step}")
        elif own and own.tenant and own.tenant != step.tenant:
            parts.append("waits for a change in the FGAStore's namespace")
        else:
            parts.append(f"waits for {step} by {plan.desired.observed.owners[step.owner].resource}")
    return ", which ".join(parts)


def _waiting(operations: list[TupleOperation], plan: Plan) -> State:
    """One operation speaks for all: that behind a model, else behind another, else the first."""
    causes, count = plan.waits.causes, len(operations)
    following = {
        causes.get(o): o for o in reversed(operations) if not isinstance(causes.get(o), Hold)
    }
    models = {
        o: step
        for o in following.values()
        for step in plan.waits.path(o)
        if isinstance(step, ModelOperation)
    }
    one = next(iter(models or following.values() or operations))
    if not following and all(each.widens and not each.is_write for each in operations):
        message = f"waiting to lift {counted(count, 'block')}, which goes last"
    else:
        message = f"waiting with {counted(count, 'change')}: {one} {wait_in_words(one, plan)}"
    target = models[one].target if models else None
    state = wrong if target and target.edit.is_held else waiting
    return state(
        Reason.MODEL_NOT_READY if models else Reason.PROGRESSING, message + _kept(operations)
    )


def _with_what_stays(fault: State, owner: Owner, diff: Diff, plan: Plan) -> State:
    old_forms = [key for key in plan.desired.old_forms_of(owner) if key in diff.inventory]
    kept = _kept((one for one in diff.operations if not _is_in_a_window(one, plan)), old_forms)
    return replace(fault, message=bounded(fault.message, 2000) + kept) if kept else fault


def _is_in_a_window(operation: TupleOperation, plan: Plan) -> bool:
    cause = plan.waits.causes.get(operation)
    return isinstance(cause, Hold) and cause.delay in (Delay.WINDOW, Delay.READ)


def _kept(operations: Iterable[TupleOperation], old_forms: Iterable[Key] = ()) -> str:
    keys = [*old_forms, *(one.key for one in operations if one.is_revocation)]
    return f"\nStill in the store: {_named(keys)}" if keys else ""


def _is_draining(operation: TupleOperation, plan: Plan) -> bool:
    """A block that only a former model reads stays for that model's pods."""
    cause, live = plan.waits.causes.get(operation), plan.desired.observed.models.live.values()
    if not (isinstance(cause, ModelOperation) and cause.former and operation.is_revocation):
        return False
    form, blocks = Form.exactly(operation.key), plan.desired.observed.models.blocks
    taking = (stored.model for stored in live if form in forms_of(stored.model))
    return not any(Effect.BLOCK in effect_of(model, form, blocks) for model in taking)


def cannot_revoke(count: int, cause: State) -> State:
    message = (
        f"waiting to revoke {counted(count, 'tuple')}: {cause.message}."
        " To delete this resource and leave them, set deletionPolicy: Retain"
    )
    return waiting(cause.reason, message)


def _failure(owner: Owner, diff: Diff, plan: Plan) -> State | None:
    observed, causes = plan.desired.observed, plan.waits.causes
    holds = ((one.key, causes.get(one)) for one in diff.operations)
    failed = {key: hold.state for key, hold in holds if isinstance(hold, Hold) and hold.state}
    if not failed:
        return None
    if (backoff := observed.backoffs.get(owner.uid)) and backoff.state is failed[min(failed)]:
        return backoff.state
    refused = {
        k: failed[k].message
        for k in failed.keys() & observed.failures.keys()
        if observed.failures[k].is_refusal
    }
    if refused and (faults := owner.source.declaration.faults(lambda key, _: refused.get(key))):
        return wrong(Reason.TUPLE_INVALID, owner.source.describe(faults))
    lines = (f"{bounded(str(key), 400)}: {failed[key].message}" for key in sorted(failed))
    return waiting(failed[min(failed)].reason, listed(lines, len(failed), separator="\n"))


def _held(owner: Owner, keys: Set[Key]) -> State:
    way_back = "set deletionPolicy: Retain" if owner.resource.deleting else "revert the edit"
    message = (
        f"the revocationLimit of FGAStore {owner.resource.store_ref} holds back"
        f" {counted(len(keys), 'revocation')}: {_named(keys)}. Its status says how to approve"
        f" them; to keep the tuples, {way_back}"
    )
    return wrong(Reason.REVOCATIONS_HELD, message)


def _would_change(owner: Owner, diff: Diff) -> State:
    differences = {
        "write": [one.key for one in diff.operations if one.is_write],
        "revoke": [one.key for one in diff.operations if one.is_revocation],
    }
    lines = [
        f"would {verb} {counted(len(keys), 'tuple')}: {_named(keys)}"
        for verb, keys in differences.items()
        if keys
    ]
    if lines:
        return wrong(Reason.WOULD_CHANGE, "\n".join(lines))
    if diff.lost:
        return _conflict(diff.lost)
    return ready(f"{counted(len(owner.declared), 'tuple')} in the store, which is only observed")


def _conflict(lost: Mapping[Key, Claim]) -> State:
    conflicts = (
        f"{bounded(str(key), 400)}: the older {lost[key].owner.resource} declares it with"
        f" {'another' if lost[key].condition else 'no'} condition"
        for key in sorted(lost)
    )
    return wrong(Reason.TUPLE_CONFLICT, listed(conflicts, len(lost), separator="\n"))


def _ready(owner: Owner, diff: Diff, plan: Plan) -> State:
    message = f"{counted(len(owner.declared), 'tuple')} in the store"
    message += f"; {len(owner.expiry.expired):,} expired" if owner.expiry.expired else ""
    ends = [f.until for state in plan.desired.observed.models.states for f in state.draining]
    until = (
        "its model is replaced"
        if None in ends or not ends
        else as_text(int(max(filter(None, ends))))
    )
    if old := len(plan.desired.wanted[owner.uid]) - len(owner.declared):
        message += (
            f"; draining: the old form of {counted(old, 'renamed tuple')} stays until {until}"
        )
    if diff.operations:
        keys = _named([one.key for one in diff.operations])
        message += f"; draining: for pods on the former model, these stay until {until}: {keys}"
    return ready(message)


def _named(keys: Iterable[Key]) -> str:
    ordered = sorted(keys)
    return listed((bounded(str(key), 350) for key in ordered), len(ordered))
