"""Who is allowed under a model, by OpenFGA's rules. It shares no code with fgaops.

A tuple is `(user, relation, object)`, and its condition `used < max` is given by `max`, or None.
An answer is a bit for each user and each value of `used`.
"""

from collections import defaultdict
from functools import cache

USERS = ("user:anne", "user:eve", "user:stranger")
USED = (0, 1, 2)
ASKERS = [(user, used) for user in USERS for used in USED]
EVERYONE = (1 << len(ASKERS)) - 1


@cache
def _bits(user, limit):
    return sum(
        1 << n
        for n, (asker, used) in enumerate(ASKERS)
        if user in (None, asker) and (limit is None or used < limit)
    )


def askers(answer):
    return [asker for n, asker in enumerate(ASKERS) if answer >> n & 1]


def type_of(entity):
    return entity.partition(":")[0]


class Schema:
    def __init__(self, document):
        self.document, self.rules, self.allowed = document, {}, set()
        for definition in document["type_definitions"]:
            notes = (definition.get("metadata") or {}).get("relations", {})
            for name, rule in definition.get("relations", {}).items():
                self.rules[definition["type"], name] = rule
                for entry in notes.get(name, {}).get("directly_related_user_types", ()):
                    suffix = "*" if "wildcard" in entry else entry.get("relation", "")
                    user = entry["type"], suffix, bool(entry.get("condition"))
                    self.allowed.add((definition["type"], name, *user))

    def takes(self, key, limit):
        user, relation, target = key
        suffix = "*" if user.endswith(":*") else user.partition("#")[2]
        return (type_of(target), relation, type_of(user), suffix, limit is not None) in self.allowed

    def reached(self, starts):
        """From relations, each with a sign, to all below them; `but not` flips the sign."""
        found, stack = set(), list(starts)
        while stack:
            if (item := stack.pop()) not in found and item[:2] in self.rules:
                found.add(item)
                stack += self._below(self.rules[item[:2]], *item)
        return found

    def _below(self, rule, kind, name, sign):
        if "this" in rule:
            yield from ((a[2], a[3], sign) for a in self.allowed if a[:2] == (kind, name))
        elif "computedUserset" in rule:
            yield kind, rule["computedUserset"]["relation"], sign
        elif link := rule.get("tupleToUserset"):
            via, then = link["tupleset"]["relation"], link["computedUserset"]["relation"]
            yield kind, via, sign
            yield from ((a[2], then, sign) for a in self.allowed if a[:2] == (kind, via))
        elif sides := rule.get("difference"):
            yield from self._below(sides["base"], kind, name, sign)
            yield from self._below(sides["subtract"], kind, name, -sign)
        else:
            for child in (rule.get("union") or rule["intersection"])["child"]:
                yield from self._below(child, kind, name, sign)


class Answers:
    """For tuples whose usersets and parents lead in no circle."""

    def __init__(self, schema, tuples):
        self._rules, self._known, self._users = schema.rules, {}, defaultdict(list)
        for key, limit in tuples.items():
            if schema.takes(key, limit):
                self._users[key[2], key[1]].append((key[0], limit))

    def of(self, target, relation):
        if (target, relation) not in self._known:
            rule = self._rules.get((type_of(target), relation))
            self._known[target, relation] = self._by(rule, target, relation) if rule else 0
        return self._known[target, relation]

    def _by(self, rule, target, relation):
        answer = 0
        if "this" in rule:
            for user, limit in self._users.get((target, relation), ()):
                if "#" in user:
                    answer |= self.of(*user.split("#")) & _bits(None, limit)
                else:
                    answer |= _bits(None if user == "user:*" else user, limit)
        elif "computedUserset" in rule:
            answer = self.of(target, rule["computedUserset"]["relation"])
        elif link := rule.get("tupleToUserset"):
            for parent, _ in self._users.get((target, link["tupleset"]["relation"]), ()):
                answer |= self.of(parent, link["computedUserset"]["relation"])
        elif sides := rule.get("difference"):
            base, subtract = (self._by(sides[s], target, relation) for s in ("base", "subtract"))
            answer = base & ~subtract
        elif "union" in rule:
            for child in rule["union"]["child"]:
                answer |= self._by(child, target, relation)
        else:
            answer = EVERYONE
            for child in rule["intersection"]["child"]:
                answer &= self._by(child, target, relation)
        return answer
