"""The `tests` of an fga store file, with its snake_case names."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from fgaops.resources.schema import ObjectText, Schema, TupleEntry, UserText

MAX_FIXTURES = 5000
MAX_ASSERTIONS = 20_000
Fixtures = Annotated[list[TupleEntry], Field(max_length=MAX_FIXTURES)]


class _StoreFileSchema(Schema):
    model_config = ConfigDict(alias_generator=None)


class _Query(_StoreFileSchema):
    context: dict[str, Any] | None = None
    """Values for the parameters of conditions."""


class CheckTest(_Query):
    user: UserText | None = None
    """The user to ask about. Give this or users."""
    users: list[UserText] = Field(default_factory=list, max_length=100)
    """Several users, of whom the same is expected."""
    object: ObjectText | None = None
    """The object to ask about. Give this or objects."""
    objects: list[ObjectText] = Field(default_factory=list, max_length=100)
    """Several objects, of which the same is expected."""
    assertions: dict[str, bool] = Field(max_length=100)
    """For each relation, whether it must hold."""

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if bool(self.user) == bool(self.users) or bool(self.object) == bool(self.objects):
            raise ValueError("give exactly one of user and users, and one of object and objects")
        return self


class ListObjectsTest(_Query):
    user: UserText
    """The user to ask about."""
    type: ObjectText
    """The type of the objects to list."""
    assertions: dict[str, list[ObjectText]] = Field(max_length=100)
    """For each relation, exactly the objects that must be listed."""


class UserFilter(_StoreFileSchema):
    type: ObjectText
    """The type of the users to list."""
    relation: str | None = None
    """Lists usersets with this relation."""


class ExpectedUsers(_StoreFileSchema):
    users: list[UserText] = Field(default_factory=list, max_length=1000)
    """Exactly the users that must be listed."""


class ListUsersTest(_Query):
    object: ObjectText
    """The object to ask about."""
    user_filter: list[UserFilter] = Field(min_length=1, max_length=1)
    """Which users to list."""
    assertions: dict[str, ExpectedUsers] = Field(max_length=100)
    """For each relation, the users that must be listed."""


class ModelTest(_StoreFileSchema):
    name: Annotated[str, Field(max_length=1024)] | None = None
    """Names the test in a failure."""
    description: Annotated[str, Field(max_length=8192)] | None = None
    """What the test is about."""
    tuples: Fixtures = Field(default_factory=list)
    """Fixtures for this test alone."""
    check: list[CheckTest] = Field(default_factory=list, max_length=1000)
    """Expected answers of Check."""
    list_objects: list[ListObjectsTest] = Field(default_factory=list, max_length=1000)
    """Expected answers of ListObjects."""
    list_users: list[ListUsersTest] = Field(default_factory=list, max_length=1000)
    """Expected answers of ListUsers."""

    @property
    def assertion_count(self) -> int:
        checks = (
            max(len(check.users), 1) * max(len(check.objects), 1) * len(check.assertions)
            for check in self.check
        )
        lists: tuple[ListObjectsTest | ListUsersTest, ...] = (*self.list_objects, *self.list_users)
        return sum(checks) + sum(len(query.assertions) for query in lists)


class Suite(Schema):
    """The tests of one resource, with their common fixtures."""

    tests: list[ModelTest] = Field(default_factory=list)
    test_tuples: Fixtures = Field(default_factory=list)
