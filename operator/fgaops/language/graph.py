"""A model as a diagram. Arrows run the way access flows."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from fgaops.language.documents import Json
from fgaops.language.model import Model, Relation, computed, inherited, operands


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
        lines.append(f"  subgraph t{index}[{_mermaid_text(type_name)}]")
        if _is_drawn(type_name, model, edges):
            lines.append(f"    {node(type_name)}([{_mermaid_text(type_name)}])")
        lines += [f"    {node(f'{type_name}#{r}')}[{_mermaid_text(r)}]" for r in relations]
        lines.append("  end")
    for source, target, label in edges:
        arrow = f"-->|{_mermaid_text(label)}|" if label else "-->"
        lines.append(f"  {node(source)} {arrow} {node(target)}")
    return "\n".join(lines)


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


def _mermaid_text(text: str) -> str:
    return '"' + text.replace('"', "#quot;") + '"'


def _dot_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
