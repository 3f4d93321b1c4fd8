"""An impact in words, the gravest first."""

from collections import Counter
from collections.abc import Iterator

from fgaops.cli.access.impact import Impact
from fgaops.language.graph import changes_as_mermaid
from fgaops.language.tuples import Key
from fgaops.resources.conditions import counted

_STATES = {True: "allowed", False: "denied", None: "conditional"}
_DIAGRAM_CHARACTERS = 15_000


def summary(impact: Impact) -> str:
    def side(keys: list[Key], verb: str) -> str:
        users = counted(len({key.user for key in keys}), "user")
        return f"{counted(len(keys), 'relation')} {verb}" + (f" by {users}" if keys else "")

    text = f"Impact: {side(impact.gained, 'gained')}, {side(impact.lost, 'lost')}"
    text += f", {len(impact.undecided):,} left open by conditions" if impact.undecided else ""
    return text + (". It stopped short, so there may be more." if impact.shortfalls else ".")


def lines(impact: Impact, examples: int) -> Iterator[str]:
    public = {key: None for key in impact.gained if key.user.endswith(":*")}
    unblocked = [key for key in impact.gained if key in impact.unblocked and key not in public]
    rest = [key for key in impact.gained if key not in impact.unblocked and key not in public]
    undecided = [f"{k}: {_STATES[a]} -> {_STATES[b]}" for k, (a, b) in impact.undecided.items()]
    for lead, items in (
        ("! now public:", [*public]),
        ("! no longer blocked:", unblocked),
        ("+ gains:", rest),
        ("- loses:", impact.lost),
        ("~ depends on a condition:", undecided),
    ):
        yield from (f"{lead} {item}" for item in items[:examples])
        if len(items) > examples:
            yield f"{lead} and {len(items) - examples:,} more; -o json has them all"
    yield from (f"! stopped short: {why}" for why in impact.shortfalls)


def counts(impact: Impact) -> dict[str, tuple[int, int]]:
    """Gained and lost, by `type#relation`."""
    gained, lost = (
        Counter(f"{key.object.partition(':')[0]}#{key.relation}" for key in keys)
        for keys in (impact.gained, impact.lost)
    )
    return {name: (gained[name], lost[name]) for name in sorted(gained | lost)}


def diagram(impact: Impact, room: int) -> str | None:
    notes = {name: f"+{gained:,} -{lost:,}" for name, (gained, lost) in counts(impact).items()}
    drawings = (changes_as_mermaid(impact.old, impact.new, notes, whole=w) for w in (True, False))
    return next((text for text in drawings if len(text) <= min(room, _DIAGRAM_CHARACTERS)), None)
