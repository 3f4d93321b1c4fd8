"""An impact in words, the gravest first."""

from collections import Counter

from fgaops.access.checks import Obstacle
from fgaops.access.impact import Impact
from fgaops.cli.sections import Section
from fgaops.language.graph import changes_as_mermaid
from fgaops.language.tuples import Key
from fgaops.resources.conditions import bounded, counted

_STATES = {True: "allowed", False: "denied", None: "conditional"}
_OBSTACLES = {
    Obstacle.DEPTH: "it lies past OpenFGA's depth limit",
    Obstacle.TIME: "OpenFGA did not answer it in time",
}
_DIAGRAM_CHARACTERS = 15_000


def summary(impact: Impact) -> str:
    def side(keys: list[Key], verb: str) -> str:
        users = counted(len({key.user for key in keys}), "user")
        return f"{counted(len(keys), 'relation')} {verb}" + (f" by {users}" if keys else "")

    conditional, unanswered = map(len, _open_questions(impact))
    more = (
        (impact.blocked, f"{counted(len(impact.blocked), 'block')} put on"),
        (impact.lifted, f"{counted(len(impact.lifted), 'block')} lifted"),
        (conditional, f"{conditional:,} left open by conditions"),
        (unanswered, f"{unanswered:,} not answered"),
    )
    parts = [side(impact.gained, "gained"), side(impact.lost, "lost"), *(t for n, t in more if n)]
    end = ". It stopped short, so there may be more." if impact.shortfalls else "."
    return f"Impact: {', '.join(parts)}{end}"


def sections(impact: Impact) -> list[Section]:
    public = {key: None for key in impact.gained if key.user.endswith(":*")}
    private = [key for key in impact.gained if key not in public]
    conditional, unanswered = _open_questions(impact)
    listed = (
        ("! now public:", public),
        ("- loses:", impact.lost),
        ("! no longer blocked:", [key for key in private if key in impact.unblocked]),
        ("! stopped short:", impact.shortfalls),
        ("! no answer:", unanswered),
        ("+ gains:", [key for key in private if key not in impact.unblocked]),
        ("~ depends on a condition:", conditional),
        ("# block put on:", impact.blocked),
        ("# block lifted:", impact.lifted),
    )
    rest = " and {:,} more; -o json has them all"
    return [Section([f"{lead} {item}" for item in items], lead + rest) for lead, items in listed]


def _open_questions(impact: Impact) -> tuple[list[str], list[str]]:
    """Those that depend on a condition, and the others."""
    conditional, unanswered = [], []
    for key, (before, after, doubt, _) in impact.undecided.items():
        if doubt.obstacle is Obstacle.CONDITION:
            conditional.append(f"{key}: {_STATES[before]} -> {_STATES[after]}")
        else:
            unanswered.append(f"{key}: {_OBSTACLES.get(doubt.obstacle, bounded(doubt.words, 200))}")
    return conditional, unanswered


def counts(impact: Impact) -> dict[str, tuple[int, int]]:
    """Gained and lost, by `type#relation`. The most lost come first."""
    gained, lost = (
        Counter(f"{key.object.partition(':')[0]}#{key.relation}" for key in keys)
        for keys in (impact.gained, impact.lost)
    )
    names = sorted(gained | lost, key=lambda name: (-lost[name], -gained[name], name))
    return {name: (gained[name], lost[name]) for name in names}


def diagram(impact: Impact, room: int) -> str | None:
    notes = {name: f"+{gained:,} -{lost:,}" for name, (gained, lost) in counts(impact).items()}
    drawings = (changes_as_mermaid(impact.old, impact.new, notes, whole=w) for w in (True, False))
    return next((text for text in drawings if len(text) <= min(room, _DIAGRAM_CHARACTERS)), None)
