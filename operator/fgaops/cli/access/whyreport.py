"""An explanation as a tree of text, as data, or as a diagram."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from fgaops.cli.access.origins import in_words
from fgaops.cli.access.steps import Part, Step
from fgaops.cli.output import coloured, printable
from fgaops.language.documents import Json
from fgaops.language.graph import mermaid_text
from fgaops.language.tuples import Key, as_json

_MARKS = {True: "✓", False: "✗", None: "?"}
_CONDITION = {True: "which holds", False: "which fails", None: "which OpenFGA cannot decide"}


@dataclass(frozen=True)
class Report:
    root: Step
    origins: Mapping[Key, list[Json]]

    def lines(self) -> Iterator[str]:
        yield from self._lines(self.root, "", "", is_block=False)

    def as_data(self) -> Json:
        grants = {
            step.key: self._tuple(step)
            for step, is_blocking in self.root.walk()
            if step.part is Part.TUPLE and step.holds is not False and not is_blocking
        }
        return {"tree": self._data(self.root), "tuples": list(grants.values())}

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
            return [step.text + (f" ({step.remark})" if step.remark else "")]
        lines = [f"tuple {step.text}"]
        if step.condition:
            lines.append(f"with {step.condition}, {_CONDITION[step.condition_holds]}")
        return [*lines, *filter(None, [step.remark]), *in_words(self.origins[step.key])]

    def _data(self, step: Step) -> Json:
        fields: Json = {"kind": step.part.value, "text": step.text, "holds": step.holds}
        if step.key:
            fields |= self._tuple(step) if step.part is Part.TUPLE else as_json(step.key)
        fields |= {"remark": step.remark} if step.remark else {}
        return fields | {"children": list(map(self._data, step.children))}

    def _tuple(self, step: Step) -> Json:
        assert step.key
        fields = as_json(step.key, step.condition) | {"declaredBy": self.origins[step.key]}
        return fields | ({"conditionHolds": step.condition_holds} if step.condition else {})


def _children(step: Step) -> Iterator[tuple[Step, bool]]:
    return ((c, step.part is Part.EXCEPT and n == 1) for n, c in enumerate(step.children))


def _without_its_only_operator(step: Step) -> Step:
    """The relation's own line has said it already."""
    only = step.children[0] if len(step.children) == 1 else step
    is_said = step.part is Part.RELATION and step.text.endswith(f": {only.text}")
    return only if is_said and only.part in (Part.ALL, Part.EXCEPT, Part.INHERITED) else step
