"""From a snapshot to the next pass's steps. Only the owners that news concerns are looked at."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain

from fgaops.language.tuples import Key
from fgaops.planning.brake import Brake
from fgaops.planning.changes import UNSTOPPABLE, Cause, Change, Unfinished
from fgaops.planning.diff import Diff, diff_of
from fgaops.planning.faults import Verdict, judge
from fgaops.planning.models import Models
from fgaops.planning.order import Order, in_order
from fgaops.planning.renames import Renames
from fgaops.planning.snapshot import Snapshot
from fgaops.planning.syncs import Syncs
from fgaops.planning.timing import Timing
from fgaops.planning.tuning import Tuning
from fgaops.planning.wishes import Wishes

# A pass takes this much and then starts anew, so an urgent edit never waits for a whole load.
_OWNERS_PER_PASS = 500
_CHANGES_PER_PASS = 10_000
_RETRIES_PER_PASS = 8


@dataclass
class Plan:
    order: Order
    work: dict[str, list[Change]]
    """The owners to report on, each with the changes that bear on its inventory."""
    unfinished: Unfinished
    is_whole: bool
    """False if more is due than one pass takes."""
    made_at: float


@dataclass
class Planner:
    snapshot: Snapshot
    tuning: Tuning
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    diffs: dict[str, Diff] = field(default_factory=dict)
    """Of the owners that are not at rest."""
    brake: Brake = field(default_factory=Brake)
    _report_at: dict[str, float] = field(default_factory=dict)
    _models: Models = field(default_factory=Models)

    def __post_init__(self) -> None:
        self.renames = Renames(self.snapshot)
        self._syncs = Syncs(self.tuning.move_window)

    def catch_up(self, now: float) -> Iterator[int]:
        """Work out what the news means. Yields each piece's size, so that a caller can rest."""
        snapshot, owners = self.snapshot, self.snapshot.owners
        self._follow_models()
        concerned, snapshot.concerned = snapshot.concerned, {}
        edited, snapshot.edited = list(filter(None, map(owners.get, snapshot.edited))), set()
        for uid in concerned:
            if owner := owners.get(uid):
                self.verdicts[uid] = judge(owner, snapshot, self.verdicts.get(uid))
                yield len(owner.declared)
            else:
                for known in (self.verdicts, self.diffs, self._report_at):
                    known.pop(uid, None)
        new = {uid: self.verdicts[uid].new if owners.get(uid) else set() for uid in concerned}
        concerned |= dict.fromkeys(self.renames.update(new))
        wishes = Wishes(snapshot, self.verdicts, self.renames)
        for owner in filter(None, map(owners.get, concerned)):
            diff = diff_of(owner, wishes, self.diffs.pop(owner.uid, None), self.tuning, now)
            if diff:
                self.diffs[owner.uid] = diff
            # A change that is only waiting out its window is no news.
            brief = (
                c
                for c in diff.changes
                if (c.cause is Cause.EXPIRED or not c.is_lift) and c.key not in snapshot.failures
            )
            seen = min((c.since for c in brief), default=-math.inf)
            seen = -math.inf if owner.uid in self.brake.held else seen
            self._report_at[owner.uid] = seen + 2 * self.tuning.move_window
            yield len(owner.declared) + len(owner.inventory)
        if edited:
            self._syncs.note(edited, owners, self.diffs, now)
        if concerned and (snapshot.failures or snapshot.drift):
            snapshot.forget_all_but({change.key for change in self.outstanding()})

    def plan(self, now: float, write_limit: int) -> Plan:
        """Call `catch_up` first."""
        snapshot = self.snapshot
        rules, failures = snapshot.models.rules, snapshot.failures
        retried, has_more_retries = self._retries(now)
        failing = failures.keys() - retried
        resting, unread = snapshot.resting, snapshot.unread

        def is_stuck(change: Change) -> bool:
            is_unread = change.tenant in unread and change.cause not in UNSTOPPABLE
            is_failing = change.key in failing or change.owner in resting
            return is_failing or is_unread or self.brake.holds(change)

        may_be_stuck = failing or resting or unread or self.brake.held
        stuck = list(filter(is_stuck, self.outstanding())) if may_be_stuck else []
        unfinished = Unfinished(rules, stuck)
        narrowing = {uid: diff.changes for uid, diff in self.diffs.items() if diff.narrows}
        timing = Timing(rules, now, self.tuning.move_window)
        timing.weigh(narrowing)

        def due(uid: str) -> list[Change]:
            changes = timing.due(uid, self.diffs[uid].changes)
            if not stuck:
                return changes
            return [c for c in changes if not (is_stuck(c) or unfinished.holds_up(c))]

        batch = _Batch()
        batch.fill_with_narrowing({uid: due(uid) for uid in narrowing}, Unfinished(rules))
        batch.fill((uid, due(uid)) for uid in self._by_urgency() if uid not in narrowing)
        batch.fill_with_reports(uid for uid, moment in self._reports() if moment <= now)
        changes = self._agreed(batch, due, unfinished)
        order = in_order(changes, rules, write_limit)
        is_whole = not (batch.is_full or has_more_retries)
        return Plan(order, batch.work, unfinished, is_whole, now)

    def outstanding(self) -> Iterator[Change]:
        return chain.from_iterable(diff.changes for diff in self.diffs.values())

    def wanted(self) -> Iterator[Change]:
        """The outstanding changes, and those that are withheld."""
        return chain.from_iterable((*d.changes, *d.withheld) for d in self.diffs.values())

    def faulty(self) -> set[str]:
        return {uid for uid in self.diffs if self.verdicts[uid].problem}

    def take_unreported(self) -> list[str]:
        uids, self._report_at = list(self._report_at), {}
        return uids

    def reported(self, uid: str) -> None:
        self._report_at.pop(uid, None)

    @property
    def awaits_foreign_model(self) -> bool:
        """No watch tells of a model that no FGAModel writes."""
        verdicts = () if self.snapshot.models.live else self.verdicts.values()
        return any(verdict.model is None or verdict.unfit for verdict in verdicts)

    @property
    def depth(self) -> int:
        return len(self._report_at)

    def _follow_models(self) -> None:
        snapshot, old = self.snapshot, self._models
        if (new := snapshot.models) is old:
            return
        self._models = new
        if (new.live, new.default, new.drains) != (old.live, old.default, old.drains):
            snapshot.concern(self.verdicts)
        else:  # an edit that is not live means nothing to an owner at rest
            troubled = (uid for uid, verdict in self.verdicts.items() if verdict.problem)
            snapshot.concern([*self.diffs, *troubled, *self.renames.owners])

    def _retries(self, now: float) -> tuple[set[Key], bool]:
        """All that narrows, as the rest may wait for it, and a few grants that are free to go."""
        snapshot, failures = self.snapshot, self.snapshot.failures
        failed = [c for c in self.outstanding() if c.key in failures] if failures else []
        ripe = {
            change: failures[change.key].retry_at
            for change in failed
            if failures[change.key].retry_at <= now
            and not (change.owner in snapshot.resting or self.brake.holds(change))
        }
        unripe = Unfinished(snapshot.models.rules, (c for c in failed if c not in ripe))
        grants = sorted(
            (c for c in ripe if not (c.narrows or unripe.holds_up(c))), key=ripe.__getitem__
        )
        chosen = (*(change for change in ripe if change.narrows), *grants[:_RETRIES_PER_PASS])
        return {change.key for change in chosen}, len(grants) > _RETRIES_PER_PASS

    def _by_urgency(self) -> list[str]:
        """Edits go before first writes."""
        owners = self.snapshot.owners
        return sorted(self.diffs, key=lambda uid: not owners[uid].inventory.applied)

    def _agreed(self, batch: "_Batch", due: "_Due", unfinished: Unfinished) -> list[Change]:
        """Each tuple once, and each on the books of all that hold it.

        A tuple that several owners drop goes when the last of them is ready to let it go.
        """
        owners, chosen = self.snapshot.owners, dict[Key, Change]()
        planned = chain.from_iterable(batch.work.values() if owners.shared_count else ())
        shared = {change.key for change in planned if owners.count(change.key) > 1}
        blocked = {
            change.key
            for uid in owners.sharing(shared) & self.diffs.keys()
            for change in {*self.diffs[uid].changes, *self.diffs[uid].withheld} - {*due(uid)}
            if change.key in shared and not change.is_write
        }
        for uid, changes in batch.work.items():
            if blocked:
                unfinished.add(c for c in changes if c.key in blocked and not c.is_write)
                batch.work[uid] = [c for c in changes if c.is_write or c.key not in blocked]
            for change in batch.work[uid]:
                if change.key not in chosen or (
                    change.is_write and not chosen[change.key].is_write
                ):
                    chosen[change.key] = change
        for key in shared & chosen.keys():
            for owner in owners.of(key):
                if key in owner.inventory and not self.snapshot.is_elsewhere(owner):
                    batch.work.setdefault(owner.uid, []).append(chosen[key])
        if len(chosen) < sum(map(len, batch.work.values())):
            for uid, changes in batch.work.items():
                batch.work[uid] = list(dict.fromkeys(chosen[change.key] for change in changes))
        # What failed before goes last, so that it cannot use up a pass.
        return sorted(chosen.values(), key=lambda change: change.key in self.snapshot.failures)

    def wake_at(self, planned_at: float) -> float:
        """When there will be work that a plan of that moment could not have."""
        timers = chain(
            (change.due for change in self.outstanding()),
            (failure.retry_at for failure in self.snapshot.failures.values()),
        )
        reports = (moment for _, moment in self._reports())
        return min(chain((t for t in timers if t > planned_at), reports), default=math.inf)

    def _reports(self) -> Iterator[tuple[str, float]]:
        snapshot = self.snapshot
        for uid, moment in self._report_at.items():
            owner = snapshot.owners[uid]
            is_leaving_a_store = snapshot.is_elsewhere(owner) and not owner.is_paused
            if not (uid in snapshot.resting or is_leaving_a_store):
                yield uid, moment


_Due = Callable[[str], list[Change]]


@dataclass
class _Batch:
    work: dict[str, list[Change]] = field(default_factory=dict)
    size: int = 0

    @property
    def is_full(self) -> bool:
        return len(self.work) >= _OWNERS_PER_PASS or self.size >= _CHANGES_PER_PASS

    def fill(self, candidates: Iterable[tuple[str, list[Change]]]) -> None:
        for uid, changes in candidates:
            if self.is_full:
                return
            if changes:
                self.work[uid] = changes
                self.size += len(changes)

    def fill_with_narrowing(self, due: Mapping[str, list[Change]], left: Unfinished) -> None:
        """The smallest first; but all, if some of the rest must come before those."""
        self.fill(sorted(due.items(), key=lambda item: len(item[1])))
        rest = {uid: changes for uid, changes in due.items() if changes and uid not in self.work}
        left.add(chain.from_iterable(rest.values()))
        if left and any(map(left.holds_up, chain.from_iterable(self.work.values()))):
            self.work |= rest

    def fill_with_reports(self, uids: Iterable[str]) -> None:
        for uid in uids:
            if self.is_full:
                return
            self.work.setdefault(uid, [])
