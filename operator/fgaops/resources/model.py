"""FGAModel and FGAModelRevision."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fgaops.language.compiler import MAX_SOURCE_CHARACTERS
from fgaops.resources.labels import LABEL_RULES, MAX_LABEL_VALUE, MAX_PAIRS
from fgaops.resources.migration import MigrationProgress
from fgaops.resources.modeltests import Fixtures, ModelTest
from fgaops.resources.module import MAX_MODULES
from fgaops.resources.schema import (
    KeyRef,
    LocalRef,
    Metadata,
    NamespaceName,
    ObjectName,
    Schema,
    Spec,
    Status,
    cel,
    unchanged,
)

SourceText = Annotated[str, Field(min_length=1, max_length=MAX_SOURCE_CHARACTERS)]

DEFAULT_DRAIN_PERIOD = "10m"
MAX_FORMER_MODELS = 10
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
Duration = Annotated[str, Field(max_length=32, pattern=r"^(0|([0-9]{1,6}(\.[0-9]+)?(ms|s|m|h))+)$")]


def seconds_in(duration: str) -> float:
    parts = re.findall(r"([0-9.]+)(ms|s|m|h)", duration)
    return sum(float(number) * _SECONDS[unit] for number, unit in parts)


# Python checks these by the same LABEL_RULES, to report them under their own reason.
Labels = Annotated[
    dict[str, str],
    Field(
        json_schema_extra={
            "maxProperties": MAX_PAIRS,
            # The rule counts after trimming; this bound only keeps CEL's cost estimate finite.
            "additionalProperties": {"type": "string", "maxLength": 1024},
            **cel(*((rule.cel, rule.message) for rule in LABEL_RULES)),
        }
    ),
]


_NAME = r"[^\s:#@]+"
RelationName = Annotated[str, Field(max_length=305, pattern=f"^{_NAME}#{_NAME}$")]
TypeOrRelation = Annotated[str, Field(max_length=305, pattern=f"^{_NAME}(#{_NAME})?$")]
MAX_RENAMES = 256
_ALIKE = "rename a type to a type, or a type#relation to a type#relation"


class Rename(Schema):
    rules = (("self.from.contains('#') == self.to.contains('#')", _ALIKE),)

    from_: TypeOrRelation = Field(alias="from")
    """The old name: a type, or type#relation. Usersets that name it are renamed too."""
    to: TypeOrRelation
    """The new name."""

    @model_validator(mode="after")
    def _alike(self) -> Self:
        if ("#" in self.from_) != ("#" in self.to):
            raise ValueError(_ALIKE)
        return self


class Module(Schema):
    file: Annotated[str, Field(min_length=1, max_length=253)]
    """The file's name, for errors and for the model's source information."""
    dsl: SourceText
    """The file's text, starting with `module NAME`."""


TypePatterns = Annotated[
    list[Annotated[str, Field(max_length=254, pattern=f"^{_NAME}$")]], Field(max_length=64)
]
_MODULAR = "allowedModules needs a model that is given as modules, or by an fga.mod"


class AllowedModules(Schema):
    namespace: NamespaceName
    """The namespace whose FGAModules may join this model."""
    types: TypePatterns = Field(default_factory=list)
    """The types that they may define. `*` matches any text: wiki_*."""
    extend: TypePatterns = Field(default_factory=list)
    """The types to which they may add relations with `extend type`."""


class LiveModule(Schema):
    namespace: NamespaceName
    """The FGAModule's namespace."""
    name: ObjectName
    """The FGAModule's name."""
    generation: int
    """Its generation when the text was taken; 0 for a text that was found in the store."""


class Publish(Schema):
    config_map_name: ObjectName
    """The ConfigMap to create, with FGA_API_URL, FGA_STORE_ID and FGA_MODEL_ID."""
    labels: dict[str, str] = Field(default_factory=dict, max_length=64)
    """Labels for the ConfigMap."""
    annotations: dict[str, str] = Field(default_factory=dict, max_length=64)
    """Annotations for the ConfigMap."""


class ModelSpec(Spec):
    """The model, what it must pass, and how to find it."""

    exactly_one_of = ("dsl", "json", "modules", "configMapRef")
    rules = (
        ("self.storeRef == oldSelf.storeRef", "storeRef is immutable"),
        (
            "!has(self.allowedModules) || size(self.allowedModules) == 0 || has(self.modules)"
            " || (has(self.configMapRef) && self.configMapRef.key.lowerAscii().endsWith('.mod'))",
            _MODULAR,
        ),
    )

    store_ref: LocalRef
    """The FGAStore, in this namespace, to write the model to. Immutable."""
    dsl: SourceText | None = None
    """The model in OpenFGA's DSL. Give exactly one of dsl, json, modules and configMapRef."""
    json_: SourceText | None = Field(default=None, alias="json")
    """The model in OpenFGA's JSON. An unknown key is an error."""
    modules: Annotated[list[Module], Field(min_length=1, max_length=256)] | None = None
    """The files of a modular model."""
    config_map_ref: KeyRef | None = None
    """A ConfigMap key that ends in .fga or .json, or is fga.mod with its files beside it."""
    allowed_modules: list[AllowedModules] = Field(default_factory=list, max_length=256)
    """Which namespaces' FGAModules may join this model, and with what."""
    labels: Labels = Field(default_factory=dict)
    """Up to 64 labels to find the model by. Values may be any text of up to 253 characters."""
    tests: list[ModelTest] = Field(default_factory=list, max_length=256)
    """The tests of an fga store file. They must pass before the model is written."""
    test_tuples: Fixtures = Field(default_factory=list)
    """Fixtures common to all tests. They never reach the live store."""
    breaking_changes: Literal["Warn", "Block"] = "Warn"
    """What to do with a model that stored tuples no longer fit: report them, or hold the model."""
    drain_period: Duration = DEFAULT_DRAIN_PERIOD
    """How long renamed tuples keep their old form too, for pods on the former model: 0s, 1h30m."""
    renames: list[Rename] = Field(default_factory=list, max_length=MAX_RENAMES)
    """Types and relations that have a new name. An entry may stay; a finished one does nothing."""
    application_tuples: Literal["Leave", "Migrate"] | None = None
    """Migrate moves the tuples that the application wrote along with `renames`. Default: Leave."""
    blocks: list[RelationName] = Field(default_factory=list, max_length=256)
    """Each type#relation that an application reads as a restriction, with no `but not`."""
    publish: Publish | None = None
    """Delivers the IDs to workloads in a ConfigMap."""
    revision_history_limit: int = Field(default=50, ge=1, le=1000)
    """How many FGAModelRevisions to keep, the live one included."""

    @model_validator(mode="after")
    def _modular(self) -> Self:
        is_listed = self.config_map_ref and self.config_map_ref.key.lower().endswith(".mod")
        if (
            self.allowed_modules
            and (self.dsl or self.json_ or self.config_map_ref)
            and not is_listed
        ):
            raise ValueError(_MODULAR)
        return self


class Stranded(Schema):
    count: int
    """How many were found."""
    complete: bool
    """False if the scan stopped at its limit, so that there may be more."""
    examples: list[str]
    """The first few."""
    held: bool | None = None
    """True while they hold back a new model, under breakingChanges: Block."""


class TestRun(Schema):
    digest: str
    """Identifies the model and tests that ran. They run again only when it changes."""
    assertions: int
    """How many questions were asked."""
    failure: str | None = None
    """What failed, if anything."""


class FormerModel(Schema):
    model_id: str
    """ID of the model in OpenFGA."""
    replaced_at: Annotated[str, Field(json_schema_extra={"format": "date-time"})] | None = None
    """When the next one's ID was published, which starts the drain. Absent until then."""


class RenameStatus(Schema):
    from_: str = Field(alias="from")
    """The old name."""
    to: str
    """The new name."""
    inferred: bool
    """False if spec.renames declares it."""


class ModelStatus(Status):
    """The live model: the last one that compiled and passed its gates."""

    model_id: str | None = None
    """ID of the live model in OpenFGA."""
    digest: str | None = None
    """Hash of the live model's canonical form."""
    revision: int | None = None
    """Number of the live FGAModelRevision."""
    labels: dict[str, str] | None = None
    """The live model's labels, normalised."""
    tests: TestRun | None = None
    """The last run of spec.tests."""
    stranded: Stranded | None = None
    """Stored tuples that the model leaves without effect, or that a held edit would."""
    newer_model_id: str | None = None
    """The store's latest model, if no FGAModel wrote it. modelId stays pinned."""
    successor_model_id: str | None = None
    """The store's latest model, if another FGAModel wrote it."""
    displaced_model_id: str | None = None
    """The model of a deleted FGAModel, over which this one was written again."""
    order: str | None = None
    """Sorts the store's FGAModels, oldest first, after a rebuild has given them new IDs."""
    former_models: list[FormerModel] | None = None
    """Replaced models that are still in their drain period."""
    renames: list[RenameStatus] | None = None
    """The renames that are under way."""
    migration: MigrationProgress | None = None
    """How far the application's tuples are, under applicationTuples: Migrate."""
    modules: list[LiveModule] | None = None
    """The FGAModules that the live model has."""
    module_texts: dict[str, str] | None = None
    """The last good text and tests of each, compressed."""


class FGAModel(Schema):
    """An authorization model in a store, with labels, tests and a history."""

    spec: ModelSpec
    status: ModelStatus | None = None


class RevisionSpec(Schema):
    """What was live. Immutable."""

    rules = (
        (
            " && ".join(
                unchanged(name)
                for name in (
                    "model",
                    "revision",
                    "storeId",
                    "modelId",
                    "digest",
                    "labels",
                    "changes",
                    "modules",
                )
            ),
            "a revision is immutable",
        ),
    )

    model: ObjectName
    """Name of the FGAModel."""
    revision: int = Field(ge=1)
    """Counts the FGAModel's changes from 1."""
    store_id: str = Field(max_length=64)
    """ID of the store in OpenFGA."""
    model_id: str = Field(max_length=64)
    """ID of the model in OpenFGA."""
    digest: str = Field(max_length=128)
    """Hash of the model's canonical form."""
    labels: dict[str, Annotated[str, Field(max_length=MAX_LABEL_VALUE)]] = Field(
        default_factory=dict, max_length=MAX_PAIRS
    )
    """The FGAModel's labels at the time, normalised."""
    metadata: Metadata = Field(default_factory=dict)
    """The FGAModel's spec.metadata at the time."""
    changes: list[Annotated[str, Field(max_length=512)]] = Field(
        default_factory=list, max_length=101
    )
    """What changed since the revision before, in words."""
    modules: list[LiveModule] = Field(default_factory=list, max_length=MAX_MODULES)
    """The FGAModules that the model had."""


class FGAModelRevision(Schema):
    """One state of an FGAModel's content and labels. Written by the operator alone."""

    spec: RevisionSpec
