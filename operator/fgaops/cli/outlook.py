"""What `fgaops plan` has found for one store."""

from dataclasses import dataclass, field

from fgaops.language.documents import Json


@dataclass
class ModelOutlook:
    name: str
    changes: list[str]
    stranded: Json | None
    held: bool
    renames: list[Json] = field(default_factory=list)
    """As in status.renames."""
    untested: list[str] = field(default_factory=list)
    """The new and the changed relations that none of its tests reaches."""
    migrates: Json | None = None
    """How many of the application's tuples would move, and whether that count is complete."""


@dataclass
class Outlook:
    store: str
    store_id: str | None = None
    creates: str | None = None
    models: list[ModelOutlook] = field(default_factory=list)
    granted: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    revoked: list[str] = field(default_factory=list)
    draining: list[str] = field(default_factory=list)
    """Old forms of renamed tuples, which stay for now."""
    unsafe: list[str] = field(default_factory=list)
    """What may let someone in for a moment, in whichever order it is done."""
    held: int = 0
    """Revocations that the FGAStore's revocationLimit would hold back."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    expired: list[str] = field(default_factory=list)
    """Tuples that the input declares, and whose time has passed."""
    waits: list[Json] = field(default_factory=list)
    """Each operation that cannot go at once, and what it waits for."""
    warnings: list[str] = field(default_factory=list)
    bans: list[str] = field(default_factory=list)
    """The part of `granted` that goes on a ban list."""
    postponed: list[str] = field(default_factory=list)
    """Resources with a change that is held back, and that the plan leaves out."""

    @property
    def has_changes(self) -> bool:
        return bool(self.creates or self.models or self.granted or self.changed or self.revoked)
