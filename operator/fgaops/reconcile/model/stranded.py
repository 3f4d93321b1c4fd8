"""Finds the stored tuples that a model would leave without effect."""

from collections.abc import Callable

from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.tuples import Condition, Key, describe
from fgaops.openfga.store import Store
from fgaops.resources.conditions import bounded, counted, listed

_EXAMPLES = 5

IsOutgoing = Callable[[Key, Condition | None], bool]
"""Whether a stored tuple is about to be revoked or replaced anyway."""


async def find_stranded(
    store: Store, old: Model | None, new: Model, is_outgoing: IsOutgoing, limit: int
) -> Json | None:
    """The value of status.stranded; None if the whole store was read and none was found."""
    count, scanned, complete = 0, 0, False
    examples: list[str] = []
    async for page, complete in store.pages():  # noqa: B007
        found = [
            bounded(describe(key, condition), 400)
            for key, condition in page.items()
            if misfit(new, key, condition)
            and not (old and misfit(old, key, condition))
            and not is_outgoing(key, condition)
        ]
        count += len(found)
        examples = sorted(examples + found)[:_EXAMPLES]
        if (scanned := scanned + len(page)) >= limit:
            break
    if complete and not count:
        return None
    return {"count": count, "complete": complete, "examples": examples}


def in_words(stranded: Json) -> str:
    text = counted(stranded["count"], "stored tuple")
    if not stranded["complete"]:
        text += " or more (the scan stopped short, at the operator's --scan-limit)"
    examples = listed(stranded["examples"], stranded["count"])
    return f"{text}: {examples}" if examples else text
