"""What an FGATuple has written, and its packed form in `status.inventory`."""

import base64
import zlib
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, field
from typing import Self

from fgaops.language.documents import Json
from fgaops.language.tuples import Condition, Key, Tuples

FORMAT = "v1"
_NONE: Set[Key] = frozenset()


class InventoryError(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class Inventory:
    """The store holds `applied` exactly so, and may hold `pending`. No key is in both."""

    store_id: str = ""
    applied: Tuples = field(default_factory=dict)
    pending: Set[Key] = frozenset()

    def __post_init__(self) -> None:
        if not self.pending:  # at rest; each empty set takes 216 bytes
            object.__setattr__(self, "pending", _NONE)

    def __contains__(self, key: Key) -> bool:
        return key in self.applied or key in self.pending

    def __iter__(self) -> Iterator[Key]:
        yield from self.applied
        yield from self.pending

    def __len__(self) -> int:
        return len(self.applied) + len(self.pending)

    def has_applied(self, key: Key, condition: Condition | None) -> bool:
        return key in self.applied and self.applied[key] == condition

    def pack(self) -> Json | None:
        if not self:
            return None
        packed = {"format": FORMAT, "storeId": self.store_id}
        if self.applied:
            packed["applied"] = pack_rows(key + c if c else key for key, c in self.applied.items())
        if self.pending:
            packed["pending"] = pack_rows(self.pending)
        return packed

    @classmethod
    def unpack(cls, packed: Json | None) -> Self:
        if not packed:
            return cls()
        if packed.get("format") != FORMAT:
            raise InventoryError(
                f"status.inventory has the format {packed.get('format')!r}, which this release"
                " cannot read; upgrade the operator"
            )
        try:
            applied = {
                Key(*row[:3]): Condition(*row[3:]) if row[3:] else None
                for row in unpack_rows(packed.get("applied"))
            }
            pending = frozenset(Key(*row) for row in unpack_rows(packed.get("pending")))
            return cls(packed["storeId"], applied, pending)
        except (ValueError, TypeError, KeyError, zlib.error):
            raise InventoryError("status.inventory is damaged; restore it from a backup") from None


# No part of a well-formed tuple, nor canonical JSON, holds a tab or a newline.
def pack_rows(rows: Iterable[tuple[str, ...]]) -> str:
    text = "\n".join(sorted(map("\t".join, rows)))
    return base64.b64encode(zlib.compress(text.encode(), level=1)).decode()


def unpack_rows(blob: str | None) -> list[list[str]]:
    lines = zlib.decompress(base64.b64decode(blob)).decode().split("\n") if blob else []
    return [line.split("\t") for line in lines]


def retained_in(status: Json) -> set[Key]:
    """What delegates have left on an FGAStore's books."""
    return {
        key for packed in status.get("retained", {}).values() for key in Inventory.unpack(packed)
    }
