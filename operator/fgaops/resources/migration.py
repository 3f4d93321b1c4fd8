"""The migration of an application's tuples, as an FGAStore records it and an FGAModel shows it."""

from typing import Literal

from pydantic import Field

from fgaops.resources.schema import Schema


class MigrationProgress(Schema):
    phase: str
    """CopyingBlocks, CopyingGrants, Mirroring, Removing or Reverting."""
    count: int
    """How many stored tuples it has copied. In the last two phases, how many it has removed."""


class Move(Schema):
    from_: str = Field(alias="from")
    """A form, such as doc#viewer@team#member."""
    to: str
    """The form that takes its place."""
    conditions: list[str]
    """The conditions that both take. An empty name stands for none."""
    effect: Literal["grant", "block", "both"]
    """What such a tuple does."""


class MigrationRecord(MigrationProgress):
    store_id: str
    """ID of the store in OpenFGA."""
    model: str
    """Name of the FGAModel that asked for it."""
    moves: list[Move]
    """What is renamed."""
    from_model_id: str
    """A model that takes the forms on the one side."""
    to_model_id: str
    """A model that takes those on the other."""
    feed_token: str | None = None
    """Where to go on in the change feed."""
    feed_since: str | None = None
    """The same, while the feed has given no token."""
    scan_token: str | None = None
    """Where to go on in the store."""
    scan_end: str | None = None
    """Digest of the first tuple that was written after the start."""
