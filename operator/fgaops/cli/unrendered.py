"""Files that become manifests only through Helm or kustomize."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fgaops.cli.files import read_bytes, read_source
from fgaops.language.documents import read_yaml
from fgaops.language.source import SourceError

_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
_PATCH_FIELDS = ("patches", "patchesStrategicMerge", "patchesJson6902", "transformers")


def unrendered(files: Sequence[Path]) -> dict[Path, str]:
    """Each with the command that renders it."""
    real = {file: file.resolve() for file in files if str(file) != "-"}
    folders = {folder for path in real.values() for folder in path.parents}
    patches = {patch for folder in folders for patch in _patches_named_in(folder)}
    found = {file: "kustomize build" for file, path in real.items() if path in patches}
    return found | {file: "helm template" for file, path in real.items() if _is_template(path)}


def _patches_named_in(folder: Path) -> Iterator[Path]:
    for name in _KUSTOMIZATIONS:
        with suppress(OSError, SourceError, AttributeError, TypeError):
            fields = read_yaml(read_source(folder / name)).value
            for entry in (entry for key in _PATCH_FIELDS for entry in fields.get(key) or ()):
                path = entry.get("path") if isinstance(entry, dict) else entry
                if isinstance(path, str) and "\n" not in path:
                    yield (folder / path).resolve()


def _is_template(path: Path) -> bool:
    charts = (folder.parent for folder in path.parents if folder.name == "templates")
    return any((chart / "Chart.yaml").is_file() for chart in charts) and b"{{" in read_bytes(path)
