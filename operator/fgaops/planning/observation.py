"""The state of an FGATuple whose store is only observed."""

from fgaops.planning.diff import Diff
from fgaops.planning.owners import Owner
from fgaops.planning.planner import Planner
from fgaops.resources.conditions import Reason, State, bounded, counted, listed, ready, wrong


def state_observed(planner: Planner, owner: Owner) -> State | None:
    """None until the store has been read."""
    snapshot = planner.snapshot
    if problem := planner.verdicts[owner.uid].problem:
        return problem
    if not snapshot.is_inspected(owner):
        return None
    inspection = snapshot.inspections[owner.uid]
    if inspection.failure:
        return inspection.failure
    diff = planner.diffs.get(owner.uid) or Diff()
    removals = {c.key for c in (*diff.changes, *diff.withheld) if not c.is_write}
    differences = {
        "write": sorted(inspection.differing or ()),
        "revoke": sorted(removals & (inspection.undeclared | inspection.left_over)),
    }
    lines = [
        f"would {verb} {counted(len(keys), 'tuple')}:"
        f" {listed((bounded(str(key), 350) for key in keys), len(keys))}"
        for verb, keys in differences.items()
        if keys
    ]
    if lines:
        return wrong(Reason.WOULD_CHANGE, "\n".join(lines))
    return ready(f"{counted(len(owner.declared), 'tuple')} in the store, which is only observed")
