"""An explanation as a tree of text, as data, or as a diagram."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from fgaops.access.deciding import Decider, Why, folded
from fgaops.access.kinds import role_of
from fgaops.access.steps import Part, Step
from fgaops.cli.output import coloured, printable
from fgaops.language.documents import Json
from fgaops.language.graph import mermaid_text
from fgaops.language.tuples import Key, as_json
from fgaops.resources.conditions import bounded

_MARKS = {True: "✓", False: "✗", None: "?"}
_CONDITION = {True: "which holds", False: "which fails", None: "which OpenFGA cannot decide"}


@dataclass(frozen=True)
class Report:
    root: Step
    origins: Mapping[Key, list[Json]]
    deciders: list[Decider]
    expired: Mapping[Key, list[Json]]
    """The grants that are lacking for that reason, with their origins."""

    def headlines(self) -> Iterator[str]:
        """What decides a denial."""
        blocks = [decider for decider in self.deciders if decider.why is Why.BLOCKED]
        yield from map(self._headline, blocks)
        for key, origins in self.expired.items():
            yield f"Expired: {key} ({'; '.join(in_words(origins))})"
        yield from (self._headline(each) for each in self.deciders if each.why > Why.EXPIRED)
        if {each.why for each in self.deciders} == {Why.ALSO_BLOCKED} and not self.expired:
            yield "Nothing grants it, even without a block."

    def _headline(self, decider: Decider) -> str:
        culprits = " and ".join(bounded(s.text.partition(": ")[0], 200) for s in decider.culprits)
        if decider.why is Why.LACKING:
            return f"Lacks {culprits}, and has the rest of `{bounded(decider.path[-1].text, 200)}`"
        if decider.why is Why.ALSO_LACKING:
            return f"Also lacks {culprits}"
        if decider.why is Why.CONDITION:
            return "Has the " + ", ".join(self._label(decider.culprits[0])[:2])
        keys = (s.key for s in decider.tuples if s.key and self._role(s.key) != "parent")
        bans = " and ".join(f"{key} ({'; '.join(in_words(self.origins[key]))})" for key in keys)
        return f"Blocked by {bans or culprits}"

    def lines(self, *, shows_all: bool) -> Iterator[str]:
        root = self.root if shows_all else folded(self.root, self.deciders)
        yield from self._lines(root, "", "", is_block=False)
        if root is not self.root:
            is_bare = root.holds is False and not (self.deciders or self.expired)
            yield "Nothing grants it. " * is_bare + "--all unfolds the tree."

    def as_data(self) -> Json:
        grants = {
            step.key: self._tuple(step)
            for step, is_blocking in self.root.walk()
            if step.part is Part.TUPLE and step.holds is not False and not is_blocking
        }
        return {
            "decidedBy": list(self.headlines()),
            "expired": [as_json(key) | {"declaredBy": by} for key, by in self.expired.items()],
            "tree": self._data(self.root),
            "tuples": list(grants.values()),
        }

    def as_mermaid(self) -> str:
        numbers = {step: number for number, (step, _) in enumerate(self.root.walk())}
        lines = ["flowchart TD"]
        for step, number in numbers.items():
            label = "<br>".join(mermaid_text(printable(line))[1:-1] for line in self._label(step))
            style = {True: "holds", False: "fails", None: "open"}[step.holds]
            lines.append(f'  n{number}["{_MARKS[step.holds]} {label}"]:::{style}')
            for child, is_block in _children(step):
                lines.append(
                    f"  n{number} {'-.->|but not|' if is_block else '-->'} n{numbers[child]}"
                )
        colours = {"holds": "#1a7f37", "fails": "#cf222e", "open": "#9a6700"}
        return "\n".join(lines + [f"  classDef {name} stroke:{c}" for name, c in colours.items()])

    def _lines(self, step: Step, branch: str, trunk: str, *, is_block: bool) -> Iterator[str]:
        first, *rest = self._label(step)
        mark = coloured(_MARKS[step.holds], "green" if step.holds else "red")
        lead = ("blocked by " if step.holds else "but not ") if is_block else ""
        yield f"{branch}{mark} {lead}{printable(first)}"
        children = list(_children(_without_its_only_operator(step)))
        yield from (f"{trunk}{'│' if children else ' '}   {printable(line)}" for line in rest)
        for count, (child, blocks) in enumerate(children, 1):
            stems = ("└── ", "    ") if count == len(children) else ("├── ", "│   ")
            yield from self._lines(child, *(trunk + stem for stem in stems), is_block=blocks)

    def _label(self, step: Step) -> list[str]:
        if not (step.part is Part.TUPLE and step.key):
            text = step.text + (f" ({step.remark})" if step.remark else "")
            whose = f", FGAModule {step.module_resource}" * bool(step.module_resource)
            return [text + f"  [module {step.module}{whose}]" * bool(step.module)]
        lines = [f"tuple {step.text}"]
        if step.condition:
            lines.append(f"with {step.condition}, {_CONDITION[step.condition_holds]}")
        return [*lines, *filter(None, [step.remark]), *in_words(self.origins[step.key])]

    def _data(self, step: Step) -> Json:
        fields: Json = {"kind": step.part.value, "text": step.text, "holds": step.holds}
        if step.key:
            fields |= self._tuple(step) if step.part is Part.TUPLE else as_json(step.key)
        fields |= {"remark": step.remark} if step.remark else {}
        fields |= {"module": step.module} if step.module else {}
        fields |= {"moduleResource": step.module_resource} if step.module_resource else {}
        return fields | {"children": list(map(self._data, step.children))}

    def _tuple(self, step: Step) -> Json:
        assert step.key
        fields = as_json(step.key, step.condition) | {"declaredBy": self.origins[step.key]}
        fields |= {"own": (role := self._role(step.key)) == "own", "role": role}
        return fields | ({"conditionHolds": step.condition_holds} if step.condition else {})

    def _role(self, key: Key) -> str:
        return role_of(key, self.root.key.user if self.root.key else "")


def in_words(origins: list[Json]) -> list[str]:
    return [_sentence(origin) for origin in origins] or ["written by the application"]


def _sentence(origin: Json) -> str:
    text = f"FGATuple {origin['resource']}"
    if "file" in origin:
        text += f", {origin['file']}:{origin['line']} in ConfigMap {origin['configMap']}"
    elif origin.get("field", "spec") != "spec":
        text += f", {origin['field']}"
    text += f", until {origin['expiresAt']}" if "expiresAt" in origin else ""
    return text + (", which has yet to revoke it" if origin.get("leaving") else "")


def _children(step: Step) -> Iterator[tuple[Step, bool]]:
    return ((c, step.part is Part.EXCEPT and n == 1) for n, c in enumerate(step.children))


def _without_its_only_operator(step: Step) -> Step:
    """The relation's own line has said it already."""
    only = step.children[0] if len(step.children) == 1 else step
    is_said = step.part is Part.RELATION and step.text.endswith(f": {only.text}")
    return only if is_said and only.part in (Part.ALL, Part.EXCEPT, Part.INHERITED) else step
