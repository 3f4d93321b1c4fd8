"""Compiles a model file of any kind: DSL, JSON, or fga.mod with its modules."""

from collections.abc import Callable
from urllib.parse import unquote

from fgaops.language.compiler import Compiled, compile_dsl, compile_modules
from fgaops.language.documents import Document, read_yaml
from fgaops.language.jsonmodel import compile_json
from fgaops.language.source import Source, SourceError

FindFile = Callable[[str], str | bytes | None]
"""Gives the content of a path that fga.mod lists, if there is such a file."""


def compile_file(source: Source, find: FindFile) -> Compiled:
    name = source.name.lower()
    if name.endswith(".mod"):
        return compile_modules(read_modules(source, find))
    return compile_json(source) if name.endswith(".json") else compile_dsl(source)


def read_modules(manifest: Source, find: FindFile) -> list[Source]:
    document = read_yaml(manifest)
    sources, mistakes = [], []
    for index, path in enumerate(module_paths(document)):
        if (content := find(path)) is None:
            mistakes.append(document.place(["contents", index]).mistake(f"{path} is missing"))
        else:
            sources.append(Source.of(path, content))
    if mistakes:
        raise SourceError(mistakes)
    return sources


def module_paths(manifest: Document) -> list[str]:
    fields = manifest.value if isinstance(manifest.value, dict) else {}
    mistakes = []
    if fields.get("schema") != "1.2":
        mistakes.append(manifest.place(["schema"]).mistake("schema must be '1.2', in quotes"))
    contents = fields.get("contents")
    if not contents or not isinstance(contents, list):
        mistakes.append(manifest.place(["contents"]).mistake("contents must list .fga files"))
        contents = []
    paths = [unquote(str(entry)).replace("\\", "/") for entry in contents]
    for index, path in enumerate(paths):
        if not path.endswith(".fga") or path.startswith("/") or "../" in path:
            message = f"{path!r} must be a .fga file in or below the folder of fga.mod"
            mistakes.append(manifest.place(["contents", index]).mistake(message))
    if mistakes:
        raise SourceError(mistakes)
    return paths
