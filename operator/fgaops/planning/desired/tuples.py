"""The tuples that each owner wants, and whose word counts where several do."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.planning.desired.fit import Fit
from fgaops.planning.desired.forms import once_per_form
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
    if renames.pairs and (old_forms := _old_forms(wanted, observed, renames)):
        wanted = {**old_forms, **wanted}
    if typos := fit.unfit and _typos(owner, fit, observed):
        stays = {key: applied[key] for key in typos & applied.keys()}
        wanted = {key: c for key, c in wanted.items() if key not in typos} | stays
    if observed.is_ending:
        wanted = {key: c for key, c in wanted.items() if key in owner.inventory}
    if owner.tenant:
        wanted = {key: c for key, c in wanted.items() if owner.scope.covers(key.object)}
    return wanted


def has_expired(owner: Owner, key: Key, renames: Renames) -> bool:
    """An old form ends with its new one."""
    expiry = owner.expiry
    return bool(expiry.times) and any(map(expiry.has_ended, (key, *renames.spellings(key))))


def _typos(owner: Owner, fit: Fit, observed: Observed) -> set[Key]:
    """The tuples that its model does not take, and that no edit on its way may take either."""
    models = observed.models
    edits = models.edits_for(owner.source.model_name).values() if models.default else ()
    is_coming = once_per_form(lambda *declared: any(edit.may_take(*declared) for edit in edits))
    return {key for key in fit.unfit if not is_coming(key, owner.declared[key])}


def _old_forms(tuples: Tuples, observed: Observed, renames: Renames) -> Tuples:
    """A block's is written if missing. A grant's is only kept, and not changed on a guess."""
    found, stored_id = {}, once_per_form(observed.models.id_that_takes)
    for key, condition in tuples.items():
        for old, pair in renames.old_forms(key):
            recorded = observed.recorded(old)
            if isinstance(recorded, Lack) and not (pair in renames.blocks or observed.holders(old)):
                continue
            if not stored_id(old, condition):
                if not isinstance(recorded, Lack):
                    found[old] = recorded  # the condition is new too
            elif recorded == condition or pair in renames.blocks or pair in renames.declared:
                found[old] = condition
    return found
