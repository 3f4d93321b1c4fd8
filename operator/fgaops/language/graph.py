"""A model as a diagram. Arrows run the way access flows."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fgaops.language.documents import Json
from fgaops.language.model import Model, Relation, computed, inherited, operands

_MARKS = {"added": "#1a7f37", "removed": "#cf222e", "changed": "#9a6700", "affected": "#0969da"}


class Edge(NamedTuple):
    source: str
    target: str
    label: str


def as_mermaid(model: Model) -> str:
    edges = _edges(model)
    ids: dict[str, str] = {}

    def node(name: str) -> str:
        return ids.setdefault(name, f"n{len(ids)}")

    lines = ["flowchart LR"]
    for index, (type_name, relations) in enumerate(model.types.items()):
        lines.append(f"  subgraph t{index}[{mermaid_text(type_name)}]")
        if _is_drawn(type_name, model, edges):
            lines.append(f"    {node(type_name)}([{mermaid_text(type_name)}])")
        lines += [f"    {node(f'{type_name}#{r}')}[{mermaid_text(r)}]" for r in relations]
        lines.append("  end")
    for source, target, label in edges:
        arrow = f"-->|{mermaid_text(label)}|" if label else "-->"
        lines.append(f"  {node(source)} {arrow} {node(target)}")
    return "\n".join(lines)


def changes_as_mermaid(old: Model, new: Model, notes: Mapping[str, str], *, whole: bool) -> str:
    """Both models in one. `notes` are by `type#relation`; without `whole`, only what is marked."""
    before, after = ({f"{t}#{n}": r for t, n, r in m.relations()} for m in (old, new))
    marks = dict.fromkeys(notes, "affected")
    for name in (*before, *after):
        if before.get(name) != after.get(name):
            marks[name] = (
                "added" if name not in before else "changed" if name in after else "removed"
            )
    old_edges, new_edges = dict.fromkeys(_edges(old)), dict.fromkeys(_edges(new))
    edges = [edge for edge in new_edges | old_edges if whole or edge.target in marks]
    names = [*(after if whole else ()), *marks, *(end for edge in edges for end in edge[:2])]
    ids = {name: f"n{number}" for number, name in enumerate(dict.fromkeys(names))}
    lines = ["flowchart LR"]
    for name, node in ids.items():
        label = mermaid_text(f"{name} ({notes[name]})" if name in notes else name)
        lines.append(f"  {node}[{label}]" + (f":::{marks[name]}" if name in marks else ""))
    for edge in edges:
        arrow = "==>" if edge not in old_edges else "-->" if edge in new_edges else "-.->"
        label = f"|{mermaid_text(edge.label)}|" if edge.label else ""
        lines.append(f"  {ids[edge.source]} {arrow}{label} {ids[edge.target]}")
    styles = (f"  classDef {mark} stroke:{c},stroke-width:3px" for mark, c in _MARKS.items())
    return "\n".join([*lines, *styles])


def as_dot(model: Model) -> str:
    edges = _edges(model)
    lines = ["digraph model {", "  rankdir=LR", "  node [shape=box]"]
    for index, (type_name, relations) in enumerate(model.types.items()):
        lines += [f"  subgraph cluster_{index} {{", f"    label={_dot_text(type_name)}"]
        if _is_drawn(type_name, model, edges):
            lines.append(f"    {_dot_text(type_name)} [shape=ellipse]")
        lines += [f"    {_dot_text(f'{type_name}#{r}')} [label={_dot_text(r)}]" for r in relations]
        lines.append("  }")
    lines += [f"  {_dot_text(a)} -> {_dot_text(b)} [label={_dot_text(t)}]" for a, b, t in edges]
    return "\n".join([*lines, "}"])


def _is_drawn(type_name: str, model: Model, edges: list[Edge]) -> bool:
    return not model.types[type_name] or any(edge.source == type_name for edge in edges)


def _edges(model: Model) -> list[Edge]:
    return [
        Edge(source, f"{type_name}#{name}", " ".join(filter(None, words)))
        for type_name, name, relation in model.relations()
        for source, *words in _inflows(model, type_name, relation, relation.rewrite, "")
    ]


def _inflows(
    model: Model, type_name: str, relation: Relation, rewrite: Json, operator: str
) -> Iterator[tuple[str, ...]]:
    if "this" in rewrite:
        for allowed in relation.restrictions:
            source = f"{allowed.type}#{allowed.relation}" if allowed.relation else allowed.type
            condition = allowed.condition and f"with {allowed.condition}"
            yield source, operator, "everyone" if allowed.wildcard else "", condition
    elif link := inherited(rewrite):
        target, via = link
        for parent in dict.fromkeys(p.type for p in model.types[type_name][via].restrictions):
            if target in model.types[parent]:
                yield f"{parent}#{target}", operator, f"from {via}"
    elif name := computed(rewrite):
        yield f"{type_name}#{name}", operator
    for index, child in enumerate(operands(rewrite)):
        subtracted = "difference" in rewrite and index == 1
        word = "but not" if subtracted else "and" if "intersection" in rewrite else ""
        yield from _inflows(model, type_name, relation, child, f"{operator} {word}".strip())


def mermaid_text(text: str) -> str:
    escaped = re.sub(r"#(?=\w+;)|[<>&`]", lambda match: f"#{ord(match[0])};", text)
    return '"' + escaped.replace('"', "#quot;") + '"'


def _dot_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
