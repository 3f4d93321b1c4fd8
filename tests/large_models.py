"""Models of a real platform's size: hundreds of relations, dozens of ban lists, and loose links."""

import random

LEVELS = ("org", "folder", "project", "service")
ROLES = ("viewer", "operator", "editor", "admin")
"""Each has all that the ones before it have."""


class Platform:
    """One object of each type, under one another. Every leaf type hangs under a service."""

    def __init__(self, seed, leaves=12):
        dice, self.leaves = random.Random(seed), [f"kind{number}" for number in range(leaves)]
        self.parents = dict(zip(LEVELS[1:], LEVELS, strict=False))
        self.parents |= dict.fromkeys(self.leaves, LEVELS[-1])
        lines = ["model", " schema 1.1", "type user", "type team", " relations"]
        lines.append("  define member: [user, team#member]")
        for kind in (*LEVELS, *self.leaves):
            rules = self._rules(kind, dice)
            dice.shuffle(rules)
            lines += [f"type {kind}", " relations", *(f"  define {rule}" for rule in rules)]
        self.dsl = "\n".join(lines) + "\n"
        self.structure = [f"{above}:1 parent {kind}:1" for kind, above in self.parents.items()]
        self.structure += [
            f"team:{role}s#member {role} {kind}:1" for role in ROLES for kind in LEVELS[::2]
        ]
        self.structure += [f"project:1 billed_to {kind}:1" for kind in self.leaves]

    def _rules(self, kind, dice):
        parent = self.parents.get(kind)

        def inherited(name):
            return f" or {name} from parent" if parent else ""

        rules = [f"parent: [{parent}]"] if parent else []
        rules += ["billed_to: [project]"] * (kind in self.leaves)  # no rule follows it
        for role, higher in zip(ROLES, (*ROLES[1:], None), strict=True):
            everyone, implied = ", user:*" * (role == "viewer"), f" or {higher}" * bool(higher)
            rules.append(f"{role}: [user, team#member{everyone}]{implied}{inherited(role)}")
        for ban in ("suspended", "embargoed"):
            rules.append(f"{ban}: [user, user:*]{inherited(ban)}")
        rules.append("can_view: (viewer but not suspended) but not embargoed")
        for number in range(9):
            role, other = dice.choice(ROLES), dice.choice(ROLES)
            rules.append(f"can_do{number}: ({role} or ({other} and can_view)) but not suspended")
        return rules
