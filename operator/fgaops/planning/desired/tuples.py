"""The tuples that each owner wants, and whose word counts where several do."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fgaops.language.terms import Form
from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.planning.desired.fit import Fit
from fgaops.planning.desired.forms import Groups, by_form, respelled
from fgaops.planning.desired.renames import Renames
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import Lack, Observed


class Claim(NamedTuple):
    """An owner wants the store to hold a tuple, with this condition."""

    owner: Owner
    condition: Condition | None


@dataclass(frozen=True)
class Desired:
    observed: Observed
    renames: Renames
    fits: Mapping[str, Fit]
    wanted: Mapping[str, Tuples]
    """By owner, from `wanted_by`."""
    loners: Container[str] = ()
    """Owners that are known to share no tuple, by any of its names."""

    def is_alone(self, owner: Owner) -> bool:
        return owner.uid in self.loners or not (self.observed.owners.shared_count or self.renames)

    def old_forms_of(self, owner: Owner) -> list[Key]:
        """What it wants only for the sake of a rename."""
        wanted = () if owner.is_unreadable else self.wanted[owner.uid]
        return [key for key in wanted if key not in owner.declared]

    def claims(self, key: Key) -> list[Claim]:
        """The oldest owner's comes first, and wins."""
        owners = self.observed.owners
        concerned = list(owners.of(key))
        twins = (o for twin in self.renames.spellings(key) for o in owners.of(twin))
        if others := [owner for owner in twins if owner not in concerned]:
            concerned = sorted({*concerned, *others}, key=lambda owner: owner.resource.age)
        return [Claim(o, self.wanted[o.uid][key]) for o in concerned if key in self.wanted[o.uid]]


def wanted_by(owner: Owner, fit: Fit, observed: Observed, renames: Renames) -> Tuples:
    """What it declares, is delegated and has not expired, and the old forms of that."""
    applied, wanted = observed.inventory_of(owner).applied, owner.declared
    if owner.is_unreadable:
        wanted = {key: c for key, c in applied.items() if not has_expired(owner, key, renames)}
    groups = by_form(wanted) if renames.pairs or fit.unfit else {}
    if old_forms := dict(_old_forms(groups, observed, renames)):
        wanted = {**old_forms, **wanted}
    if typos := fit.unfit and _typos(groups, owner, fit, observed):
        stays = {key: applied[key] for key in typos & applied.keys()}
        wanted = {key: c for key, c in wanted.items() if key not in typos} | stays
    if observed.is_ending:
        wanted = {key: c for key, c in wanted.items() if key in owner.inventory}
    if owner.tenant:
        wanted = {k: c for k, c in wanted.items() if is_delegated(owner, k, observed, renames)}
    return wanted


def is_delegated(owner: Owner, key: Key, observed: Observed, renames: Renames) -> bool:
    """A delegation follows its objects to a new type. A guess adds nothing to what a tenant has."""
    if owner.scope.covers(key.object):
        return True
    old = Form.exactly(key)
    is_held = any(holder.tenant == owner.tenant for holder in observed.holders(key))
    return any(
        owner.scope.covers(respelled(key, new, old).object)
        for new in renames.new_forms(old)
        if (old, new) in renames.declared or (is_held and (old, new) in renames.compiled)
    )


def has_expired(owner: Owner, key: Key, renames: Renames) -> bool:
    """An old form ends with its new one."""
    expiry = owner.expiry
    return bool(expiry.times) and any(map(expiry.has_ended, (key, *renames.spellings(key))))


def _typos(groups: Groups, owner: Owner, fit: Fit, observed: Observed) -> set[Key]:
    """The tuples that its model does not take, and that no edit on its way may take either."""
    models, typos = observed.models, set[Key]()
    edits = models.edits_for(owner.source.model_name).values() if models.default else ()
    for (_, condition), keys in groups.items():
        if keys[0] in fit.unfit and not any(edit.may_take(keys[0], condition) for edit in edits):
            typos.update(keys)
    return typos


def _old_forms(
    groups: Groups, observed: Observed, renames: Renames
) -> Iterator[tuple[Key, Condition | None]]:
    """A block's is written if missing. A grant's is only kept, and not changed on a guess."""
    # Sorted, so that where two tuples have one old form, no edit of a third changes which wins.
    for (new, condition), keys in sorted(groups.items(), key=lambda group: group[0][0]):
        for form in renames.old_forms(new):
            olds = [respelled(key, form, new) for key in keys]
            is_taken = observed.models.id_that_takes(olds[0], condition)
            is_block, is_declared = (form, new) in renames.blocks, (form, new) in renames.declared
            for old in olds:
                is_unrecorded = isinstance(recorded := observed.recorded(old), Lack)
                if is_unrecorded and not (is_block or observed.holders(old)):
                    continue
                if is_taken and (is_block or is_declared or recorded == condition):
                    yield old, condition
                elif not (is_taken or isinstance(recorded, Lack)):
                    yield old, recorded  # the condition is new too
