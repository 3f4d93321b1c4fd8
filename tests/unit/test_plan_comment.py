"""A plan that is far too large for a pull request's comment."""

import re

import pytest

from fgaops.access.impact import Impact
from fgaops.cli.outlook import ModelOutlook, Outlook
from fgaops.cli.plancomment import echo_comment
from fgaops.language.changes import describe_changes
from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source
from fgaops.language.tuples import Key
from tests.large_models import Platform

OLD, NEW = (compile_dsl(Source("m", Platform(n, 12 + 60 * n).dsl)).model for n in (0, 1))
CHANGES = describe_changes(OLD, NEW)
NAMES = [(type_name, name) for type_name, name, _ in OLD.relations()]
IMPACT = Impact(
    OLD,
    NEW,
    gained=[
        Key("org:1", "viewer", "user:*"),
        *(Key("org:1", "admin", f"user:{n}") for n in range(500)),
    ],
    lost=[Key(f"{type_name}:1", name, "user:old") for type_name, name in NAMES],
)


def outlook(store):
    return Outlook(
        store,
        models=[ModelOutlook("m", CHANGES, None, held=False)],
        granted=[*(f"user:{n} admin org:1" for n in range(5000)), "user:* viewer org:1"],
        revoked=[f"user:old viewer org:{n}" for n in range(66)],
    )


def test_losses_and_public_access_come_first_and_what_is_cut_is_counted(capsys):
    echo_comment([outlook("a/s")], {"a/s": IMPACT})
    said = capsys.readouterr().out
    order = ("! now public", "- loses", "+ gains", "+ user:* viewer", "- user:old viewer org:65\n")
    places = [said.index(words) for words in (*order, "+ user:0 admin", "~ model m")]
    assert places == sorted(places)

    def total(line, rest):
        [cut] = re.findall(rest.replace("N", r"([\d,]+)"), said)
        return len(re.findall(f"(?m)^{line}", said)) + int(cut.replace(",", ""))

    assert total("~   ", "and N more lines on models") == len(CHANGES) > 1100
    assert total(r"\+ user:\d", "and N more grants") == 5000
    assert (
        total(r"\| `", "and N more relations")
        == total("- loses: user", "loses: and N")
        == len(NAMES)
    )


@pytest.mark.parametrize("count", [1, 3, 12, 300])
def test_it_fits_however_many_stores_there_are(capsys, count):
    stores = [f"a/s{number}" for number in range(count)]
    echo_comment([*map(outlook, stores)], dict.fromkeys(stores, IMPACT))
    said = capsys.readouterr().out
    assert len(said) < 60_000
    assert said.count("- user:old viewer org:0\n") == min(count, 12)
    assert ("And 288 more stores" in said) == (count == 300)
