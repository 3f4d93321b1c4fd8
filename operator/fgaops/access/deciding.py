"""Finds the few steps of an explanation that decide it, and folds the others."""

from collections.abc import Iterator, Set
from dataclasses import replace
from enum import IntEnum, auto
from itertools import groupby
from typing import NamedTuple

from fgaops.access.steps import Part, Step
from fgaops.language.tuples import Key
from fgaops.resources.conditions import counted

_MOST_DECIDERS = 3
_SMALL_TREE = 10


class Why(IntEnum):
    """The weightiest first."""

    BLOCKED = auto()
    EXPIRED = auto()
    CONDITION = auto()
    LACKING = auto()
    """One side of an `and` holds."""
    ALSO_BLOCKED = auto()
    """There is no grant, and one would not help here."""
    ALSO_LACKING = auto()
    """Beside a weightier cause, another side of an `and` is missing."""


class Decider(NamedTuple):
    why: Why
    path: tuple[Step, ...]
    """From the root."""
    explained: Set[Step] = frozenset()
    """Steps that a weightier decider speaks for."""

    @property
    def culprits(self) -> list[Step]:
        step = self.path[-1]
        if step.part is Part.ALL:
            return [c for c in step.children if c.holds is False and c not in self.explained]
        return step.children[1:] if step.part is Part.EXCEPT else [step]

    @property
    def tuples(self) -> list[Step]:
        """Those that make a block hold, or the one whose condition does not."""
        steps = (
            step
            for culprit in self.culprits
            for step, is_flipped in culprit.walk()
            if not is_flipped
        )
        if self.why is Why.CONDITION:
            return self.culprits
        is_block = self.why in (Why.BLOCKED, Why.ALSO_BLOCKED)
        return [step for step in steps if is_block and step.part is Part.TUPLE and step.holds]


def deciders_of(root: Step, expired: Set[Key]) -> list[Decider]:
    """For an answer that is not yes: the weightiest, the nearest first, and each cause once."""
    found = sorted(_near_misses(root, expired), key=lambda decider: decider.why)
    clear = [decider for decider in found if decider.why < Why.LACKING]
    if clear or expired:
        found = [*clear, *_in_the_way(clear)]
    distinct: dict[object, Decider] = {}
    for decider in found:
        cause = [step.text for step in decider.tuples[-1:] or decider.culprits]
        distinct.setdefault(tuple(cause), decider)
    kinds = groupby(distinct.values(), key=lambda decider: decider.why < Why.LACKING)
    return [decider for _, alike in kinds for decider in [*alike][:_MOST_DECIDERS]]


def _in_the_way(clear: list[Decider]) -> Iterator[Decider]:
    """What would still deny, were these cured."""
    explained = frozenset(step for decider in clear for step in decider.path)
    for path in (each.path[:end] for each in clear for end in range(1, len(each.path))):
        step, lacking = path[-1], Decider(Why.ALSO_LACKING, path, explained)
        if step.part is Part.EXCEPT and _children(step)[1].holds:
            yield Decider(Why.ALSO_BLOCKED, path)
        elif step.part is Part.ALL and lacking.culprits:
            yield lacking


def _near_misses(root: Step, expired: Set[Key]) -> Iterator[Decider]:
    paths: list[tuple[Step, ...]] = [] if root.holds else [(root,)]
    seen = {root}
    for path in paths:
        children = _children(step := path[-1])
        if why := _why(step, expired):
            yield Decider(why, path)
        for child in children[:1] if step.part is Part.EXCEPT else children:
            if not child.holds and child not in seen:
                seen.add(child)
                paths.append((*path, child))


def _why(step: Step, expired: Set[Key]) -> Why | None:
    children = _children(step)
    if step.part is Part.EXCEPT and children[1].holds:
        return Why.ALSO_BLOCKED if children[0].holds is False else Why.BLOCKED
    if step.part is Part.MISSING and step.key in expired:
        return Why.EXPIRED
    if step.part is Part.TUPLE and step.condition_holds is not True:
        return None if any(child.holds is False for child in children) else Why.CONDITION
    is_half = step.part is Part.ALL and step.holds is False and any(c.proves for c in children)
    return Why.LACKING if is_half else None


def folded(root: Step, deciders: list[Decider]) -> Step:
    """The tree with only its proof, or with only the ways to what decides."""
    if sum(1 for _ in root.walk()) <= _SMALL_TREE:
        return root
    on_the_way = {step for decider in deciders for step in decider.path} | {root}
    proofs = {c for decider in deciders for c in decider.culprits if c.holds} | {root}
    opened = set[Step]()

    def fold(step: Step, *, is_proof: bool) -> Step:
        is_proof = bool(step.holds) and (is_proof or step in proofs)
        if not (is_proof or step in on_the_way) or (whole := step.repeats or step) in opened:
            return replace(
                step, children=[], repeats=None, remark="" if step.repeats else step.remark
            )
        opened.add(whole)
        shown = [fold(child, is_proof=is_proof) for child in whole.children]
        if step.part not in (Part.ALL, Part.EXCEPT) and not is_proof and len(shown) > 1:
            pairs = zip(whole.children, shown, strict=True)
            kept = [new for old, new in pairs if old in on_the_way or old.holds is None]
            if count := len(shown) - len(kept):
                text = f"nothing from {counted(count, 'other way' if kept else 'way')}"
                shown = [*kept, Step(Part.NOTE, text, False)]
        is_an_operator = step.part in (Part.ALL, Part.EXCEPT)
        shown = [each for c in shown for each in _lines_for(c, must_be_one=is_an_operator)]
        return replace(whole, children=shown)

    return fold(root, is_proof=False)


def _lines_for(step: Step, *, must_be_one: bool) -> list[Step]:
    """A parent's tuple says what its `from` would."""
    is_spared = step.part is Part.INHERITED and not (must_be_one and len(step.children) > 1)
    return (is_spared and step.children) or [step]


def _children(step: Step) -> list[Step]:
    return (step.repeats or step).children
