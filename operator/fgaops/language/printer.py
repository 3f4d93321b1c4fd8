"""Writes a model as DSL, where DSL can say exactly the same."""

from collections import defaultdict

from fgaops.language.compiler import compile_dsl, compile_modules
from fgaops.language.documents import Json
from fgaops.language.model import Model, Relation, computed, direct_first, inherited
from fgaops.language.source import Source, SourceError

_OPERATORS = {"union": " or ", "intersection": " and ", "difference": " but not "}


def as_dsl(model: Model) -> str | None:
    blocks = [f"model\n  schema {model.json.get('schema_version')}"]
    blocks += [_type_block(f"type {name}", relations) for name, relations in model.types.items()]
    blocks += [_condition_block(model, name) for name in sorted(model.conditions)]
    text = "\n\n".join(blocks) + "\n"
    try:
        return text if compile_dsl(Source("", text)).model.digest == model.digest else None
    except SourceError:
        return None


def as_modules(model: Model) -> list[Source] | None:
    files: dict[tuple[str, str], list[str]] = defaultdict(list)
    for definition in model.json.get("type_definitions", ()):
        name, metadata = definition["type"], definition.get("metadata", {})
        parts: dict[tuple[str, str] | None, dict[str, Relation]] = defaultdict(dict)
        for relation_name, relation in model.types[name].items():
            origin = metadata.get("relations", {}).get(relation_name, {})
            parts[_file_of(origin) if "module" in origin else None][relation_name] = relation
        files[_file_of(metadata)].append(_type_block(f"type {name}", parts.pop(None, {})))
        for file in filter(None, parts):
            files[file].append(_type_block(f"extend type {name}", parts[file]))
    for name, condition in sorted(model.conditions.items()):
        files[_file_of(condition.get("metadata", {}))].append(_condition_block(model, name))
    sources = [
        Source(file, "\n\n".join([f"module {module}", *blocks]) + "\n")
        for (file, module), blocks in sorted(files.items())
    ]
    try:
        return sources if compile_modules(sources).model.digest == model.digest else None
    except SourceError:
        return None


def definition_of(relation: Relation) -> str:
    """What follows `define NAME:`."""

    def write(rewrite: Json, *, nested: bool) -> str:
        if "this" in rewrite:
            return f"[{', '.join(map(str, relation.restrictions))}]"
        if link := inherited(rewrite):
            return " from ".join(link)
        if not (children := direct_first(rewrite)):
            return computed(rewrite) or ""
        operator = next(word for key, word in _OPERATORS.items() if key in rewrite)
        text = operator.join(write(child, nested=True) for child in children)
        return f"({text})" if nested else text

    return write(relation.rewrite, nested=False)


def parameter_type(parameter: Json) -> str:
    name: str = parameter.get("type_name", "").removeprefix("TYPE_NAME_").lower()
    return name + "".join(f"<{parameter_type(p)}>" for p in parameter.get("generic_types", ()))


def signature_of(model: Model, condition: str) -> str:
    parameters = sorted(model.parameters(condition).items())
    return f"{condition}({', '.join(f'{name}: {parameter_type(p)}' for name, p in parameters)})"


def _type_block(heading: str, relations: dict[str, Relation]) -> str:
    lines = [f"    define {name}: {definition_of(relations[name])}" for name in sorted(relations)]
    return "\n".join([heading, "  relations", *lines]) if lines else heading


def _condition_block(model: Model, name: str) -> str:
    expression = model.conditions[name].get("expression", "")
    return f"condition {signature_of(model, name)} {{\n  {expression}\n}}"


def _file_of(origin: Json) -> tuple[str, str]:
    module = origin.get("module", "")
    return origin.get("source_info", {}).get("file", f"{module}.fga"), module
