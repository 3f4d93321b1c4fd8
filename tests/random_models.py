"""Random models and tuples: `or`, `and`, `but not`, usersets, parents and wildcards."""

from itertools import product

RELATIONS = ("viewer", "editor", "cleared", "blocked", "pardoned")
TEAMS, FOLDERS, DOCS = (
    [f"{kind}:{n}" for n in range(count)]
    for kind, count in (("team", 4), ("folder", 3), ("doc", 3))
)
SHAPES = (
    "viewer or editor",
    "(viewer and cleared) but not blocked",
    "(viewer or editor) but not blocked",
    "viewer and (editor or cleared)",
    "viewer but not (blocked but not pardoned)",
    "(viewer but not blocked) or (editor and cleared)",
    "(viewer but not blocked) and (editor but not pardoned)",
)


class World:
    """One model, and every tuple that it takes."""

    def __init__(self, dice, users=5):
        self.dice, self.users = dice, [f"user:{n}" for n in range(users)]
        self.pool = [f"{user} member {team}" for user, team in product(self.users, TEAMS)]
        self.pool += [f"team:{n}#member member team:{n + 1}" for n in range(len(TEAMS) - 1)]
        self.pool += [f"{folder} parent {doc}" for folder, doc in product(FOLDERS, DOCS)]
        self.pool += [f"folder:{n} parent folder:{n + 1}" for n in range(len(FOLDERS) - 1)]
        shape = dice.choice(SHAPES)
        lines = ["model", " schema 1.1", "type user", "type team", " relations"]
        lines.append("  define member: [user, team#member]")
        rules = {name: self._rule(name) for name in RELATIONS if name in shape}
        for kind in ("folder", "doc"):
            lines += [f"type {kind}", " relations", "  define parent: [folder]"]
            lines += [f"  define {name}: {rule}" for name, rule in rules.items()]
            lines.append(f"  define can_view: {shape}")
        self.dsl = "\n".join(lines) + "\n"
        self.questions = [f"{u} can_view {o}" for u, o in product(self.users, FOLDERS + DOCS)]

    def _rule(self, name):
        share = 0.25 if name in ("blocked", "pardoned") else 0.6
        forms = {"user": self.users}
        if self.dice.random() < share:
            forms["team#member"] = [f"{team}#member" for team in TEAMS]
        if self.dice.random() < share / 2:
            forms["user:*"] = ["user:*"]
        users = [user for of_a_form in forms.values() for user in of_a_form]
        self.pool += [f"{user} {name} {target}" for user, target in product(users, FOLDERS + DOCS)]
        inherited = f" or {name} from parent" if self.dice.random() < share else ""
        return f"[{', '.join(forms)}]{inherited}"

    def edited(self, tuples):
        """Some of the kinds of tuple are drawn anew, and the rest stay."""
        kinds = {kind_of(item) for item in self.pool}
        share = self.dice.choice([0.15, 0.5, 1]) if tuples else 1
        redrawn = {kind for kind in sorted(kinds) if self.dice.random() < share}
        kept = {item for item in tuples if kind_of(item) not in redrawn}
        return kept | {t for t in self.pool if kind_of(t) in redrawn and self.dice.random() < 0.3}


def kind_of(spelled):
    user, relation, target = spelled.split()
    return user.partition(":")[0], relation, target.partition(":")[0]


def can_grant_and_block(dsl):
    blocks = [
        line for line in dsl.splitlines() if line.split()[1:2] in (["blocked:"], ["pardoned:"])
    ]
    return any("#member" in line or "from parent" in line for line in blocks)
