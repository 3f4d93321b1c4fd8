"""FGAModule."""

from typing import Annotated

from pydantic import Field

from fgaops.resources.modeltests import Fixtures, ModelTest
from fgaops.resources.schema import KeyRef, LocalRef, NamespaceName, Schema, Spec, Status

MAX_MODULES = 100
MAX_MODULE_CHARACTERS = 64 * 1024
MAX_MODULE_ASSERTIONS = 2000
MAX_PACKED_MODULE = 64 * 1024
MAX_PACKED_MODULES = 512 * 1024
"""The FGAModel's status holds them, and the API server takes 1.5 MiB with its spec."""


class ModelRef(LocalRef):
    namespace: NamespaceName | None = None
    """The FGAModel's namespace, if it is another."""


class ModuleSpec(Spec):
    """The module, and what it must pass."""

    exactly_one_of = ("dsl", "configMapRef")
    rules = (("self.modelRef == oldSelf.modelRef", "modelRef is immutable"),)

    model_ref: ModelRef
    """The FGAModel to be part of. Its allowedModules must name this namespace. Immutable."""
    dsl: Annotated[str, Field(min_length=1, max_length=MAX_MODULE_CHARACTERS)] | None = None
    """The text, starting with `module NAME`. Give this or configMapRef."""
    config_map_ref: KeyRef | None = None
    """A ConfigMap key that holds the text."""
    tests: list[ModelTest] = Field(default_factory=list, max_length=256)
    """The tests of an fga store file. Every edit of the whole model must pass them."""
    test_tuples: Fixtures = Field(default_factory=list)
    """Fixtures common to these tests. They never reach the live store."""


class ModuleStatus(Status):
    """Whether the live model has this text."""

    live_generation: int | None = None
    """The generation whose text the live model has."""


class FGAModule(Schema):
    """One team's part of an FGAModel, which may be in another namespace."""

    spec: ModuleSpec
    status: ModuleStatus | None = None
