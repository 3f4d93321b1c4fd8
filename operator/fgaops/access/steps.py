"""The tree that explains one answer."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum

from fgaops.access.judge import Verdict
from fgaops.language.tuples import Condition, Key


class Part(StrEnum):
    RELATION = "relation"
    ANY = "or"
    ALL = "and"
    EXCEPT = "but not"
    """Its second child is the block."""
    DIRECT = "direct"
    INHERITED = "from"
    TUPLE = "tuple"
    MISSING = "missing"
    NOTE = "note"


@dataclass(eq=False)
class Step:
    part: Part
    text: str
    holds: Verdict
    children: list["Step"] = field(default_factory=list)
    key: Key | None = None
    condition: Condition | None = None
    condition_holds: Verdict = True
    remark: str = ""
    module: str = ""
    """The module that defines the relation."""
    module_resource: str = ""
    """The FGAModule that had this module when the model was written."""
    is_circular: bool = False
    """It holds only by way of a step above it, and so proves nothing."""
    repeats: "Step | None" = None
    """The step above that shows this one's children."""

    def walk(self) -> Iterator[tuple["Step", bool]]:
        """Each step, once for each side that it is on: True is the blocking one."""
        stack, seen = [(self, False)], set[tuple[Step, bool]]()
        while stack:
            if (item := stack.pop()) not in seen:
                seen.add(item)
                yield item
                step, is_blocking = item
                children = enumerate((step.repeats or step).children)
                flips = step.part is Part.EXCEPT
                stack += reversed([(c, is_blocking != (flips and n == 1)) for n, c in children])

    @property
    def proves(self) -> bool:
        return self.holds is True and not self.is_circular

    @property
    def is_only_blocked(self) -> bool:
        """Somewhere below, a grant is there and a block cancels it."""
        return any(
            step.part is Part.EXCEPT and step.holds is False and step.children[0].holds is not False
            for step, _ in self.walk()
        )

    def settle(self, verdict: Verdict) -> None:
        """OpenFGA's verdict on the whole tells of a part that it cannot be asked about alone."""
        if verdict is None:
            return
        self.holds = verdict
        wanted = [not (self.part is Part.EXCEPT and n == 1) for n in range(len(self.children))]
        pairs = list(zip(self.children, wanted, strict=True))
        needs_all = self.part in (Part.ALL, Part.EXCEPT, Part.TUPLE)
        # Those that could be the reason. With one outcome all are; with the other, at least one.
        suspects = [(c, w) for c, w in pairs if c.holds in (None, w == verdict)]
        if verdict == needs_all or len(suspects) == 1:
            for child, sign in suspects:
                if child.holds is None:
                    child.settle(sign == verdict)
        if self.part is Part.TUPLE and self.condition_holds is None and (verdict or not suspects):
            self.condition_holds = verdict


def any_of(verdicts: list[Verdict]) -> Verdict:
    return True if True in verdicts else None if None in verdicts else False


def all_of(verdicts: list[Verdict]) -> Verdict:
    return False if False in verdicts else None if None in verdicts else True


def prune(step: Step, *, shows_all: bool, done: set[Step] | None = None) -> None:
    """Of what holds, leave the reasons. Of what does not, leave what stands in the way."""
    done = set() if done is None else done
    if step in done:
        return
    done.add(step)
    if step.holds and step.part not in (Part.ALL, Part.EXCEPT, Part.TUPLE):
        reasons = [c for c in step.children if c.holds is not False or c.is_only_blocked]
        proof = [c for c in step.children if c.proves][:1]
        step.children = reasons if shows_all else proof or reasons
    for child in step.children:
        prune(child, shows_all=shows_all, done=done)


def fold_repeats(step: Step, shown: set[Step]) -> None:
    shown.add(step)
    for index, child in enumerate(step.children):
        if child in shown and child.children:
            step.children[index] = replace(child, children=[], remark="as above", repeats=child)
        else:
            fold_repeats(child, shown)
