"""A plain CSV row, which one release gave as a mapping and another as a Key."""

from typing import Any

import yaml

from fgaops.language.tuples import Key


class KeyEntry(dict[str, Any]):
    """A mapping that also does what a Key does, except to unpack: the two differ in that."""

    def __getattr__(self, name: str) -> Any:
        if name in (*Key._fields, "_replace", "_asdict"):
            return getattr(Key.of(self), name)
        raise AttributeError(name)

    def __missing__(self, place: Any) -> Any:
        if isinstance(place, int):
            return Key.of(self)[place]
        raise KeyError(place)

    def __eq__(self, other: object) -> bool:
        return Key.of(self) == other if isinstance(other, tuple) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: Any) -> bool:
        return Key.of(self) < (other if isinstance(other, tuple) else Key.of(other))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(Key.of(self))


for _dumper in (yaml.Dumper, yaml.SafeDumper, yaml.CDumper, yaml.CSafeDumper):
    _dumper.add_representer(KeyEntry, yaml.SafeDumper.represent_dict)
