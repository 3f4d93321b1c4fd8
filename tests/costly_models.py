"""Models with many paths through their relations."""

PREAMBLE = "model\n schema 1.1\ntype user\n"


def doc(rules, name="doc"):
    lines = (f"  define {relation}: {rule}\n" for relation, rule in rules.items())
    return f"type {name}\n relations\n{''.join(lines)}"


def chain(length):
    return {f"r{n}": f"r{n + 1}" for n in range(length - 1)} | {f"r{length - 1}": "[user]"}


def layers(count):
    rules = {f"{side}{n}": f"a{n + 1} or b{n + 1}" for n in range(count - 1) for side in "ab"}
    return rules | {f"{side}{count - 1}": "[user]" for side in "ab"}


def ladder(count, join="and", end="[user]"):
    """Types, of which each takes both of its relations from both of the next one's."""
    rule = f"a from parent {join} b from parent"
    steps = (doc({"parent": f"[t{n + 1}]", "a": rule, "b": rule}, f"t{n}") for n in range(count))
    return "".join(steps) + doc({"a": end, "b": end}, f"t{count}")
