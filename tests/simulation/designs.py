"""Models of many shapes. Each thing has a fixed meaning, and a name that a rename can change."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source
from tests.simulation.answers import Answers, Schema, type_of

ROLES = ("viewer", "editor", "cleared", "blocked", "pardoned")
SHAPES = (
    "(viewer or editor) but not blocked",
    "viewer and cleared",
    "viewer or editor",
    "(viewer and cleared) but not blocked",
    "viewer but not (blocked but not pardoned)",
    "(viewer but not blocked) or (editor and cleared)",
    "editor",
)
DOC_SHAPES = (
    *SHAPES,
    "can_view from parent",
    "viewer or can_view from parent",
    "(can_view from parent or editor) but not blocked",
    "viewer but not blocked from parent",
    "can_view from parent and cleared",
)
TEAMS, FOLDERS, DOCS = ("team:a", "team:b"), ("folder:1", "folder:2"), ("doc:1", "doc:2")
ACCESS = "access"
"""What an application asks that reads the relation `pardoned` of a doc as a restriction."""


@dataclass(frozen=True)
class Design:
    doc: str = SHAPES[0]
    folder: str = SHAPES[2]
    inherited: frozenset = frozenset()
    """The roles that a doc has from its parents too."""
    for_teams: frozenset = frozenset({"viewer"})
    has_blocks: bool = False
    has_squads: bool = False
    """A second type that is defined and used just as a team is."""
    names: tuple = (("tenant", "parent"),)
    """The name of each thing that is not called by its meaning. Two may share one."""

    def name(self, meaning):
        return dict(self.names).get(meaning, meaning)

    def renamed(self, meaning, name):
        return replace(self, names=tuple(sorted((dict(self.names) | {meaning: name}).items())))

    def spell(self, text):
        return re.sub(r"[a-z_]+", lambda word: self.name(word[0]), text)

    def key(self, meaning):
        return tuple(self.spell(meaning).split())

    def meaning(self, key):
        words = {name: meaning for meaning, name in self.names if name != "parent"}
        return replace(self, names=tuple(words.items())).spell(" ".join(key))

    @cached_property
    def dsl(self):
        lines = ["model", " schema 1.1", "type user", "type team", " relations"]
        lines.append("  define member: [user, team#member]")
        lines += ["type squad", " relations", "  define member: [user]"] * self.has_squads
        lines += ["type org", " relations", "  define viewer: [user]"]
        for kind, shape in (("folder", self.folder), ("doc", self.doc)):
            lines += [f"type {kind}", " relations", f"  define can_view: {shape}"]
            lines += [f"  define {role}: {self._rule(kind, role)}" for role in ROLES]
        if self.name("tenant") == self.name("parent"):
            lines.append("  define parent: [org, folder]")
        else:
            lines += ["  define tenant: [org]", "  define parent: [folder]"]
        lines.append("  define can_list: viewer from tenant or viewer from parent")
        if self.name("tenant") == self.name("parent"):
            lines[-1] = "  define can_list: viewer from parent"
        return self.spell("\n".join(lines)) + "\ncondition limit(used: int, max: int) {used < max}"

    def _rule(self, kind, role):
        teams = (", team#member" + ", squad#member" * self.has_squads) * (role in self.for_teams)
        above = f" or {role} from parent" * (kind == "doc" and role in self.inherited)
        return f"[user, user with limit, user:*{teams}]{above}"

    @property
    def model(self):
        return _compiled(self.dsl)[0]

    @property
    def schema(self):
        return _compiled(self.dsl)[1]

    @cached_property
    def blocking(self):
        """The relations, by name, that some answer reads under a `but not`."""
        starts = [(*relation, 1) for relation in self.schema.rules]
        starts += [("doc", self.name("pardoned"), -1)] * self.has_blocks
        return {item[:2] for item in self.schema.reached(starts) if item[2] < 0}

    @cached_property
    def only_blocking(self):
        tops = ("doc", "can_view"), ("doc", "can_list"), ("folder", "can_view")
        unused = [r for r in self.schema.rules if r not in self.blocking]
        reached = self.schema.reached((*relation, 1) for relation in (*tops, *unused))
        return self.blocking - {item[:2] for item in reached if item[2] > 0}

    def answers(self, tuples, schema=None):
        """By meaning. `schema` may be that of a bridge from this design."""
        answers = Answers(schema or self.schema, tuples)
        found = {meaning: answers.of(*spelled) for meaning, spelled in self.questions.items()}
        for doc in DOCS if self.has_blocks else ():
            found[doc, ACCESS] = found[doc, "can_view"] & ~found[doc, "pardoned"]
        return found

    @cached_property
    def questions(self):
        asked = [(team, "member") for team in TEAMS] + [(doc, "can_list") for doc in DOCS]
        asked += [(target, role) for target in FOLDERS + DOCS for role in (*ROLES, "can_view")]
        return {q: (self.spell(q[0]), self.name(q[1])) for q in [*asked, ("org:1", "viewer")]}

    def relation_of(self, question):
        target, relation = self.questions.get(question, question)
        return type_of(target), relation


@lru_cache(maxsize=4096)
def _compiled(dsl):
    model = compile_dsl(Source("design", dsl)).model
    return model, Schema(model.json)
