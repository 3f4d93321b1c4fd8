"""What Helm and kustomize would make of the files in a folder."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fgaops.cli.files import read_bytes, read_source
from fgaops.language.documents import Json, read_yaml
from fgaops.language.source import SourceError

_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
_PATCH_FIELDS = ("patches", "patchesStrategicMerge", "patchesJson6902", "transformers")


class Renderers:
    def __init__(self, files: Sequence[Path]) -> None:
        folders = {
            folder for file in files if str(file) != "-" for folder in file.resolve().parents
        }
        self._patches: set[Path] = set()
        self._namespaces: dict[Path, str] = {}
        for folder in sorted(folders, reverse=True):  # an outer one has the last word
            fields = _kustomization_in(folder)
            self._patches.update(_paths(folder, fields, *_PATCH_FIELDS))
            if namespace := fields.get("namespace"):
                self._namespaces |= dict.fromkeys(
                    _paths(folder, fields, "resources"), str(namespace)
                )

    def command_for(self, file: Path) -> str | None:
        """If the file is no manifest until that has rendered it."""
        if (path := file.resolve()) in self._patches:
            return "kustomize build"
        charts = (folder.parent for folder in path.parents if folder.name == "templates")
        is_in_a_chart = str(file) != "-" and any((c / "Chart.yaml").is_file() for c in charts)
        return "helm template" if is_in_a_chart and b"{{" in read_bytes(path) else None

    def namespace_for(self, file: Path) -> str | None:
        return self._namespaces.get(file.resolve())


def _kustomization_in(folder: Path) -> Json:
    for name in _KUSTOMIZATIONS:
        with suppress(OSError, SourceError, TypeError, ValueError):
            return dict(read_yaml(read_source(folder / name)).value)
    return {}


def _paths(folder: Path, fields: Json, *keys: str) -> Iterator[Path]:
    for entries in (fields.get(key) for key in keys):
        for entry in entries if isinstance(entries, list) else ():
            path = entry.get("path") if isinstance(entry, dict) else entry
            if isinstance(path, str) and path.isprintable():
                yield (folder / path).resolve()
