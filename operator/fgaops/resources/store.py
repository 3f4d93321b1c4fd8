"""FGAStore."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fgaops.resources.migration import MigrationRecord
from fgaops.resources.names import Ref, shortened
from fgaops.resources.schema import (
    KeyRef,
    LocalRef,
    NamespaceName,
    ObjectText,
    Schema,
    Spec,
    Status,
    Ulid,
    unchanged,
)
from fgaops.resources.tuples import PackedInventory

MAX_STORE_NAME = 64
REVOCATION_WINDOW_SECONDS = 600
URL_PATTERN = r"^https?://[^\s/@?#\\]+(/[^\s?#\\]*)?$"
HEADER_NAME_PATTERN = r"^[-_.a-zA-Z0-9]+$"

Url = Annotated[str, Field(max_length=2048, pattern=URL_PATTERN)]
TokenUrl = Annotated[str, Field(max_length=2048, pattern=URL_PATTERN[:-1] + r"(\?[^\s#\\]*)?$")]
ShortText = Annotated[str, Field(min_length=1, max_length=1024)]
_ONE_CREDENTIAL = "give tokenSecretRef or clientCredentials, not both"


class ClientCredentials(Schema):
    token_url: TokenUrl
    """The token endpoint of the OAuth2 issuer."""
    client_id: ShortText
    """The OAuth2 client's ID."""
    client_secret_ref: KeyRef
    """The Secret that holds the client's secret."""
    audience: ShortText | None = None
    """The audience to ask the token for."""
    scopes: list[ShortText] = Field(default_factory=list, max_length=32)
    """The scopes to ask the token for."""


class Header(Schema):
    exactly_one_of = ("value", "secretRef")

    name: Annotated[str, Field(max_length=128, pattern=HEADER_NAME_PATTERN)]
    """The header's name. Host and the headers that frame a request are refused."""
    value: ShortText | None = None
    """Its value. Give this or secretRef."""
    secret_ref: KeyRef | None = None
    """The Secret that holds its value."""


class Server(Schema):
    rules = (("!(has(self.tokenSecretRef) && has(self.clientCredentials))", _ONE_CREDENTIAL),)

    url: Url | None = None
    """OpenFGA's HTTP address, without credentials or a query. Default: the operator's server."""
    token_secret_ref: KeyRef | None = None
    """The Secret that holds a pre-shared key."""
    client_credentials: ClientCredentials | None = None
    """Gets tokens by the OAuth2 client credentials grant."""
    ca_secret_ref: KeyRef | None = None
    """The Secret that holds a private CA's certificates, as PEM."""
    client_cert_secret_ref: LocalRef | None = None
    """A Secret with a client certificate in tls.crt, and its key in tls.key."""
    headers: list[Header] = Field(default_factory=list, max_length=16)
    """Sent with each request to OpenFGA, as for a proxy in front of it."""

    @model_validator(mode="after")
    def _one_credential(self) -> Self:
        if self.token_secret_ref and self.client_credentials:
            raise ValueError(_ONE_CREDENTIAL)
        return self


class Delegation(Schema):
    namespace: NamespaceName
    """The namespace whose FGATuples may use this store."""
    objects: list[ObjectText] = Field(min_length=1, max_length=64)
    """The objects they may name. * matches any text, as in document:team-b/*."""


class StoreSpec(Spec):
    """Which store to keep, and on which server. Every field is optional."""

    rules = ((unchanged("name"), "name is immutable"),)

    name: (
        Annotated[
            str, Field(min_length=3, max_length=MAX_STORE_NAME, pattern=r"^[a-zA-Z0-9 ./^_&@-]+$")
        ]
        | None
    ) = None
    """The store's name in OpenFGA. Default: <namespace>/<name>. Immutable."""
    store_id: Ulid | None = None
    """Adopts the store with this ID, which is then never created or replaced. Immutable."""
    server: Server | None = None
    """The server and its credentials. Default: the operator's own."""
    delegations: list[Delegation] = Field(default_factory=list, max_length=256)
    """Other namespaces that may declare tuples in this store, and on which objects."""
    deletion_policy: Literal["Retain", "Delete"] = "Retain"
    """Whether deleting this resource deletes the store in OpenFGA."""
    mode: Literal["Manage", "Observe"] = "Manage"
    """Observe compares and reports, and writes nothing to OpenFGA, not even on deletion."""
    revocation_limit: Annotated[int, Field(ge=0, le=2**53)] | None = None
    """Holds a change that would take the last ten minutes' revocations past this many tuples."""

    @property
    def is_hands_off(self) -> bool:
        return self.suspend or self.mode == "Observe"

    def store_name(self, resource: Ref) -> str:
        return self.name or shortened(str(resource), MAX_STORE_NAME)


def is_default_name_elsewhere(store_name: str, resource: Ref) -> bool:
    """Whether the store is that of a namesake in another namespace, as a restored copy finds."""
    namespace = store_name.partition("/")[0]
    default = shortened(str(Ref(namespace, resource.name)), MAX_STORE_NAME)
    return namespace != resource.namespace and store_name == default


class HeldRevocations(Schema):
    count: int
    """How many tuples would be revoked."""
    digest: str
    """Set the annotation fgaops.dev/approveRevocations to this, to approve just these."""
    examples: list[str]
    """The first few."""
    limit: int | None = None
    """The revocationLimit that holds them."""


class PackedRevocations(Schema):
    format: str
    """How the list is packed. v1: sorted lines, compressed with zlib, in base64."""
    store_id: str
    """The store that the tuples were revoked in."""
    tuples: str
    """The tuples, each with the time of its revocation."""


class StoreStatus(Status):
    """The store that this resource is bound to."""

    store_name: str | None = None
    """The store's name in OpenFGA."""
    url: str | None = None
    """The server that holds the store."""
    retained: dict[str, PackedInventory] | None = None
    """By namespace: what delegates left under Retain. It is revoked when their delegation ends."""
    held_revocations: HeldRevocations | None = None
    """What spec.revocationLimit holds back."""
    approved_revocations: str | None = None
    """The digest that was last approved."""
    recent_revocations: dict[str, int] | None = None
    """What counts towards spec.revocationLimit, by the time in seconds since the epoch."""
    revoked: PackedRevocations | None = None
    """The latest 1,000 revocations, to tell when a restore brings them back."""
    blocks: list[str] | None = None
    """The FGAModels' spec.blocks. Each is kept while a model that it was given for may be asked."""
    pending_models: list[str] | None = None
    """Digests of the models being written, so that a kill or a revert finds them. Do not edit."""
    migration: MigrationRecord | None = None
    """Where a migration of the application's tuples is to go on after a kill. Do not edit."""
    operator: str | None = None
    """The Lease of the install that reconciles this store."""
    challenger: str | None = None
    """The Lease of another install, which takes over unless the first removes this."""


class FGAStore(Schema):
    """An OpenFGA store, created, found by name or adopted by ID."""

    rules = (
        (
            f"{unchanged('spec.storeId')} || (!has(oldSelf.spec.storeId) && has(oldSelf.status)"
            " && has(oldSelf.status.storeId) && self.spec.storeId == oldSelf.status.storeId)",
            "spec.storeId is immutable; it can be added only with the value of status.storeId",
        ),
    )

    spec: StoreSpec = Field(default_factory=StoreSpec, json_schema_extra={"default": {}})
    status: StoreStatus | None = None
