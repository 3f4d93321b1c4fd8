"""What a repository declares, the edits that people make to it, and its manifests."""

import json
import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from tests.simulation.designs import Design
from tests.simulation.openfga import as_json, as_text

HOME, GUEST, NEIGHBOUR = "home", "guest", "neighbour"
FILES = ("a", "b", "file", "guest")
"""The FGATuples. One reads a ConfigMap, and one is a delegate's."""
DELEGATED = ("doc:2", "team:b", "group:b")
BY_NAME = "by name"
"""A delegation that names a type only as the design does, and so changes with a rename."""
FUTURE = "future"
"""A field of a later release."""
BROKEN = "\nnonsense"
_HEADER, MODULE_HEADER = "model\n schema 1.1\ntype user\n", "module design\n"
SOUND_NEIGHBOURS = {"one": "type widget", "two": "type widget\ntype widget2"}
NEIGHBOURS = SOUND_NEIGHBOURS | {
    "syntax": "type",
    "tests": "type widget3",
    "duplicate": "type doc",
    "trespass": "extend type doc\n relations\n  define spy: [user]",
    "condition": "type widget\ncondition limit(used: int, max: int) {true}",
}
_FAILING = [{"check": [{"user": "user:eve", "object": "doc:1", "assertions": {"can_view": True}}]}]


class Row(NamedTuple):
    text: str
    """As in "user:anne viewer doc:1", by meaning."""
    limit: int | None = None
    expires: float | None = None


@dataclass(frozen=True)
class Grants:
    rows: tuple = ()
    typo: str = ""
    suspend: bool = False
    retain: bool = False
    exclusive: str = ""
    is_unreadable: bool = False
    model_ref: str = ""
    is_too_new: bool = False


@dataclass(frozen=True)
class Source:
    design: Design
    gate: str = ""
    """What holds it back: tests, syntax, suspend or FUTURE. Or Block, the policy."""
    renames: tuple = ()
    migrates: bool = False


@dataclass(frozen=True)
class Git:
    models: dict
    """The tuples are spelled as the last one names things."""
    files: dict = field(default_factory=dict)
    store: dict = field(default_factory=dict)
    delegates: bool | str = True
    is_pruned: bool = False
    has_models: bool = True
    is_modular: bool = False
    """The design of the FGAModel `m` is in a team's FGAModule, which no prune of ours touches."""
    neighbour: str = ""
    """A key of NEIGHBOURS: the FGAModule of another team, which defines no relation."""

    @property
    def design(self):
        return [*self.models.values()][-1].design

    def with_file(self, name, **fields):
        return replace(
            self, files=self.files | {name: replace(self.files.get(name, Grants()), **fields)}
        )

    def with_model(self, name=None, **fields):
        name = name if name in self.models else [*self.models][-1]
        return replace(self, models=self.models | {name: replace(self.models[name], **fields)})

    def find(self, which):
        """The file and the row that a text names, or that a number falls on."""
        found = [(name, row) for name, grants in self.files.items() for row in grants.rows]
        if isinstance(which, str):
            return next(item for item in found if item[1].text == which)
        return found[which % len(found)] if found else (None, None)

    def without(self, name, text):
        rows = self.files.get(name, Grants()).rows
        return self.with_file(name, rows=tuple(row for row in rows if row.text != text))

    def with_row(self, name, row):
        git = self.without(name, row.text)
        return git.with_file(name, rows=(*git.files[name].rows, row))

    def manifests(self):
        """By kind, namespace and name."""
        modules = self._modules() if self.is_modular else {}
        if self.is_pruned:
            return modules
        named = map(self.design.spell, DELEGATED[:2]) if self.delegates == BY_NAME else DELEGATED
        delegations = [{"namespace": GUEST, "objects": list(named)}] if self.delegates else []
        found = {("FGAStore", HOME, "s"): {"spec": self.store | {"delegations": delegations}}}
        for name, source in self.models.items() if self.has_models else ():
            spec_of = _platform_spec if self.is_modular and name == "m" else _model_spec
            found["FGAModel", HOME, name] = {"spec": spec_of(name, source)}
        found |= modules
        for name, grants in self.files.items():
            spec = self._tuple_spec(name, grants)
            if name == "file":
                rows = json.dumps(spec.pop("tuples")).replace("expiresAt", "expires_at")
                text = "[" if grants.is_unreadable else rows
                found["ConfigMap", HOME, name] = {"data": {"t.json": text}}
                spec["configMapRef"] = {"name": name, "key": "t.json"}
            found["FGATuple", GUEST if name == GUEST else HOME, name] = {"spec": spec}
        return found

    def _modules(self):
        source, ref = self.models["m"], {"modelRef": {"name": "m", "namespace": HOME}}
        own = _model_spec("m", source)
        spec = {field: own[field] for field in ("suspend", "tests")} | ref
        spec["dsl"] = own["dsl"].replace(_HEADER, MODULE_HEADER)
        spec |= {FUTURE: True} if source.gate == FUTURE else {}
        found = {("FGAModule", GUEST, "design"): {"spec": spec}}
        if self.neighbour:
            text = f"module neighbour\n{NEIGHBOURS[self.neighbour]}"
            spec = ref | {"dsl": text, "tests": _FAILING * (self.neighbour == "tests")}
            found["FGAModule", NEIGHBOUR, NEIGHBOUR] = {"spec": spec}
        return found

    def _tuple_spec(self, name, grants):
        design, entries = self.design, []
        for row in grants.rows:
            key = tuple(design.spell(row.text).split())
            if design.schema.takes(key, row.limit) and (name != GUEST or key[2] in DELEGATED):
                expiry = {"expiresAt": as_text(row.expires)} if row.expires else {}
                entries.append(as_json(key, row.limit) | expiry)
        spec = {
            "storeRef": {"name": "s", "namespace": HOME},
            "tuples": entries + ([as_json(grants.typo.split())] if grants.typo else []),
            "suspend": grants.suspend,
            "deletionPolicy": "Retain" if grants.retain else "Delete",
        }
        if grants.is_too_new:
            spec[FUTURE] = True
        if grants.exclusive:
            spec["exclusive"] = [{"object": "doc:2", "relation": design.name(grants.exclusive)}]
        if grants.model_ref:
            spec["modelRef"] = {"name": [*self.models][-1 if grants.model_ref == "last" else 0]}
        return spec


def _model_spec(name, source):
    spec = {
        "storeRef": {"name": "s"},
        "dsl": source.design.dsl + BROKEN * (source.gate == "syntax"),
        "drainPeriod": "30s",
        "publish": {"configMapName": f"{name}-ids"},
        "suspend": source.gate == "suspend",
        "tests": _FAILING * (source.gate == "tests"),
        "breakingChanges": "Block" if source.gate == "Block" else "Warn",
    }
    if source.gate == FUTURE:
        spec["publish"][FUTURE] = True
    if source.renames:
        spec["renames"] = [{"from": old, "to": new} for old, new in source.renames]
    if source.migrates:
        spec["applicationTuples"] = "Migrate"
    if source.design.has_blocks:
        spec["blocks"] = [f"doc#{source.design.name('pardoned')}"]
    return spec


def _platform_spec(name, source):
    spec = _model_spec(name, replace(source, gate="Block" * (source.gate == "Block")))
    del spec["dsl"]
    return spec | {
        "modules": [{"file": "core.fga", "dsl": "module core\ntype user"}],
        "allowedModules": [
            {"namespace": GUEST, "types": ["*"]},
            {"namespace": NEIGHBOUR, "types": ["widget*", "doc"]},
        ],
    }


def design_text(module):
    return module["spec"]["dsl"].replace(MODULE_HEADER, _HEADER)


# Each edit is called with the repository, and returns the next state.


class Add(NamedTuple):
    file: str
    text: str
    limit: int | None = None
    expires_in: float | None = None

    def __call__(self, git):
        return git.with_row(self.file, Row(self.text, self.limit, _moment(self.expires_in)))


class Drop(NamedTuple):
    which: int | str

    def __call__(self, git):
        name, row = git.find(self.which)
        return git.without(name, row.text) if row else git


class Toggle(NamedTuple):
    """Drops a tuple wherever it is declared; or else adds it."""

    file: str
    text: str

    def __call__(self, git):
        after = git
        for name in git.files:
            after = after.without(name, self.text)
        return Add(*self)(git) if after == git else after


class Move(NamedTuple):
    which: int | str
    file: str
    is_copy: bool = False

    def __call__(self, git):
        name, row = git.find(self.which)
        if row is None:
            return git
        return (git if self.is_copy else git.without(name, row.text)).with_row(self.file, row)


class Reassign(NamedTuple):
    """The same user and object get another role."""

    which: int | str
    role: str
    file: str = ""

    def __call__(self, git):
        name, row = git.find(self.which)
        if row is None:
            return git
        user, _, target = row.text.split()
        new = row._replace(text=f"{user} {self.role} {target}")
        return git.without(name, row.text).with_row(self.file or name, new)


class Amend(NamedTuple):
    which: int | str
    limit: int | None = None
    expires_in: float | None = None

    def __call__(self, git):
        name, row = git.find(self.which)
        return Add(name, row.text, self.limit, self.expires_in)(git) if row else git


class Remove(NamedTuple):
    file: str

    def __call__(self, git):
        return replace(git, files={n: g for n, g in git.files.items() if n != self.file})


class SetFile(NamedTuple):
    file: str
    field: str
    value: object

    def __call__(self, git):
        return git.with_file(self.file, **{self.field: self.value})


class SetStore(NamedTuple):
    field: str
    value: object

    def __call__(self, git):
        if self.field in ("delegates", "is_pruned"):
            return replace(git, **{self.field: self.value})
        # The stand-in for the API server knows no defaults, so none is spelled out.
        store = git.store | {self.field: None if self.value is False else self.value}
        return replace(git, store={key: value for key, value in store.items() if value is not None})


class Reshape(NamedTuple):
    field: str
    value: object

    def __call__(self, git):
        return git.with_model(design=replace(git.design, **{self.field: self.value}))


class Rename(NamedTuple):
    meaning: str
    name: str
    is_declared: bool = False

    def __call__(self, git):
        old, new = git.design, git.design.renamed(self.meaning, self.name)
        taken = {old.name(word) for word in (*_NAMED, *dict(old.names))}
        if self.name in taken:
            return git
        renames = [*git.models.values()][-1].renames
        if self.is_declared:
            places = _PLACES.get(self.meaning, ("doc#{}", "folder#{}"))
            texts = (place.format(self.meaning) for place in places)
            renames += tuple((old.spell(text), new.spell(text)) for text in texts)
        return git.with_model(design=new, renames=tuple(dict.fromkeys(renames)))


class Reuse(Rename):
    """Gives a name a new meaning. The docs rule that out while FGAModels share the store."""

    def __call__(self, git):
        return git if len(git.models) > 1 else super().__call__(git)


_NAMED = ("viewer", "editor", "cleared", "blocked", "pardoned", "member", "team", "parent")
_PLACES = {
    "team": ("{}",),
    "member": ("team#{}",),
    "tenant": ("doc#{}",),
    "viewer": ("doc#{}", "folder#{}", "org#{}"),
}


class Gate(NamedTuple):
    gate: str

    def __call__(self, git):
        return git.with_model(gate=self.gate)


class Migrate(NamedTuple):
    is_on: bool = True

    def __call__(self, git):
        return git.with_model(migrates=self.is_on)


class Canary(NamedTuple):
    """A second FGAModel comes, like the first; or goes."""

    exists: bool

    def __call__(self, git):
        first = {"m": git.models["m"]}
        canary = git.models.get("canary", Source(git.design, migrates=first["m"].migrates))
        return replace(git, models=first | ({"canary": canary} if self.exists else {}))


class Modular(NamedTuple):
    def __call__(self, git):
        return replace(git, is_modular=True)


class Neighbour(NamedTuple):
    text: str

    def __call__(self, git):
        return replace(git, neighbour=self.text)


class DropModels(NamedTuple):
    """Until the cure, the tuples have only the store's latest model."""

    def __call__(self, git):
        return replace(git, has_models=False)


def cured(git):
    """With nothing left that holds anything back."""
    cure = {"typo": "", "suspend": False, "is_unreadable": False, "is_too_new": False}
    cure |= {"model_ref": "last"} if len(git.models) > 1 else {}
    return replace(
        git,
        models={name: replace(source, gate="") for name, source in git.models.items()},
        files={name: replace(grants, **cure) for name, grants in git.files.items()},
        store={},
        is_pruned=False,
        has_models=True,
    )


def _moment(seconds):
    return None if seconds is None else round(time.time() + seconds)
