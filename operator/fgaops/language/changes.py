"""What differs between two models."""

from collections.abc import Iterator

from fgaops.language import cel
from fgaops.language.model import Model, origin_of
from fgaops.language.printer import definition_of, signature_of

NO_MODEL = Model({})


def describe_changes(old: Model, new: Model) -> list[str]:
    if old.digest == new.digest:
        return []
    changes = [*_type_changes(old, new), *_condition_changes(old, new)]
    return changes or ["changed the schema version or the modules"]


def module_changes(old: Model, new: Model) -> Iterator[tuple[str, str]]:
    """Each module that differs, with one of "added", "changed" and "removed"."""
    before, after = _by_module(old), _by_module(new)
    for name in sorted(before.keys() | after.keys()):
        if before.get(name) != after.get(name):
            yield name, "added" if name not in before else "changed" if name in after else "removed"


def _by_module(model: Model) -> dict[str, dict[tuple[str, ...], object]]:
    definitions: dict[tuple[str, ...], object] = {(name,): None for name in model.types}
    definitions |= {(type_name, name): rule for type_name, name, rule in model.relations()}
    definitions |= {("", name): _spelled(model, name) for name in model.conditions}
    found: dict[str, dict[tuple[str, ...], object]] = {}
    for path, definition in definitions.items():
        if module := origin_of(model, *path).get("module"):
            found.setdefault(module, {})[path] = definition
    return found


def may_strand_tuples(old: Model, new: Model) -> bool:
    """Whether some tuple could fit `old` and not `new`."""
    for type_name, name, before in old.relations():
        after = new.types.get(type_name, {}).get(name)
        if set(before.restrictions) - set(after.restrictions if after else ()):
            return True
    return changes_parameters(old, new)


def changes_parameters(old: Model, new: Model) -> bool:
    """Whether a context that fits a condition of `old` may not fit it in `new`."""
    return any(
        new.parameters(condition).get(name) != parameter
        for condition in old.conditions
        for name, parameter in old.parameters(condition).items()
    )


def _type_changes(old: Model, new: Model) -> Iterator[str]:
    yield from (f"removed type {name}" for name in sorted(old.types.keys() - new.types.keys()))
    for type_name, after in sorted(new.types.items()):
        if type_name not in old.types:
            yield f"added type {type_name}"
        before = old.types.get(type_name, {})
        for name in sorted(before.keys() | after.keys()):
            relation = f"relation {type_name}#{name}"
            if name not in after:
                yield f"removed {relation}"
            elif name not in before:
                yield f"added {relation}: {definition_of(after[name])}"
            elif before[name] != after[name]:
                was, now = definition_of(before[name]), definition_of(after[name])
                yield f"changed {relation}: {was} -> {now}"


def _condition_changes(old: Model, new: Model) -> Iterator[str]:
    for name in sorted(old.conditions.keys() | new.conditions.keys()):
        if name not in new.conditions:
            yield f"removed condition {name}"
        elif name not in old.conditions:
            yield f"added condition {_spelled(new, name)}"
        elif _spelled(old, name) != _spelled(new, name):
            yield f"changed condition {_spelled(old, name)} -> {_spelled(new, name)}"


def _spelled(model: Model, condition: str) -> str:
    expression = cel.on_one_line(model.conditions[condition].get("expression", ""))
    return f"{signature_of(model, condition)} {{ {expression} }}"
