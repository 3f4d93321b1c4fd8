import json
import random

import pytest
import yaml

from fgaops.language.documents import read_yaml_stream
from fgaops.language.source import Source
from fgaops.language.tuples import Condition, Key
from fgaops.planning.delegation import Scope
from fgaops.resources import labels
from fgaops.resources.crds import DEFINITIONS, crd
from fgaops.resources.inventory import Inventory, InventoryError
from fgaops.resources.manifests import as_yaml
from fgaops.resources.selectors import Selector, SelectorError
from tests.label_cases import BAD_LABELS, BAD_METADATA, GOOD_LABELS, GOOD_METADATA

# As stored in clusters. Every later release must read this.
INVENTORY_V1 = {
    "format": "v1",
    "storeId": "01ARZ3NDEKTSV4RRFFQ69G5FAV",
    "applied": "eF5LyU+2MuQsy0wtTy3iLC1OLbI6vJIrBShoBBMs"
    "SU3MtUpUzk3NTQLycjJzM0s4q5VyEyuUrAxrAcnTFfY=",
    "pending": "eF5LyU+2MuZMTcksyS/iLC1OLbJKAgBASgaY",
}


def test_a_v1_inventory_opens_whole():
    assert Inventory.unpack(INVENTORY_V1) == Inventory(
        "01ARZ3NDEKTSV4RRFFQ69G5FAV",
        {
            Key("doc:1", "viewer", "user:é"): None,
            Key("doc:2", "viewer", "team:a#member"): Condition("limit", '{"max":1}'),
        },
        {Key("doc:3", "editor", "user:b")},
    )


@pytest.mark.parametrize("damage", [{"format": "v2"}, {"applied": "AAAA"}, {"pending": "é"}])
def test_an_unreadable_inventory_is_never_taken_for_an_empty_one(damage):
    with pytest.raises(InventoryError):
        Inventory.unpack(INVENTORY_V1 | damage)


def test_good_labels_and_metadata_pass():
    assert not any(labels.violations(pairs, labels.LABEL_RULES) for pairs in GOOD_LABELS)
    assert not any(labels.violations(pairs, labels.METADATA_RULES) for pairs in GOOD_METADATA)
    assert labels.normalised(GOOD_LABELS[2]) == {"team": "platform", "tier": ""}


@pytest.mark.parametrize(
    ("rules", "pairs", "words"),
    [(labels.LABEL_RULES, *case) for case in BAD_LABELS]
    + [(labels.METADATA_RULES, *case) for case in BAD_METADATA],
)
def test_bad_labels_and_metadata_name_their_rule(rules, pairs, words):
    assert any(words in message for _, message in labels.violations(pairs, rules))


@pytest.mark.parametrize(
    ("selector", "matches"),
    [
        ("", True),
        ("owner=a@b.c, n>4", True),
        ("owner==a@b.c,n<5", False),
        ("team in (x, y),!gone", True),
        ("team notin (x),empty", False),
        ("gone!=x,gone notin (x),empty=", True),
        ('note="a, b"', True),
    ],
)
def test_selectors(selector, matches):
    found = {"owner": "a@b.c", "n": "5", "team": "x", "empty": "", "note": "a, b"}
    assert Selector.parse(selector).matches(found) == matches


@pytest.mark.parametrize("selector", ["a in x", "a=b,", "=b", "a>x", "a in (b", "a===b"])
def test_bad_selectors_are_refused(selector):
    with pytest.raises(SelectorError):
        Selector.parse(selector)


def test_only_the_star_is_special_in_a_delegation():
    scope = Scope(("doc:b/*", "doc:[a]?.x"))
    objects = ["doc:b/", "doc:b/c/d", "doc:[a]?.x", "doc:b", "xdoc:b/1", "doc:aa.x", "doc:[a]?.xy"]
    assert list(map(scope.covers, objects)) == [True] * 3 + [False] * 4


def test_written_yaml_means_the_same_to_every_reader():
    dice = random.Random(3)
    pieces = [
        "y",
        "No",
        "0",
        "7",
        "e3",
        "_",
        ".",
        "-",
        "x",
        "o",
        ":",
        " ",
        "#",
        "\n",
        "~",
        "é",
        "2024-01-15",
    ]
    texts = ["".join(dice.choices(pieces, k=dice.randint(0, 4))) for _ in range(3000)]
    written = as_yaml([{"texts": texts}])
    [document] = read_yaml_stream(Source("", written), as_kubectl=True)
    assert document.value == yaml.safe_load(written) == {"texts": texts}


def test_json_escapes_read_as_in_json():
    value = {"texts": ["\U0001f527", "\\ud83d\\udd27", "a\\", "/\t\u00e9"]}
    [document] = read_yaml_stream(Source("", json.dumps(value, indent="\t")), as_kubectl=True)
    assert document.value == value


def undescribed(schema, path):
    for name, field in schema.get("properties", {}).items():
        if not field.get("description"):
            yield f"{path}.{name}"
        yield from undescribed(field, f"{path}.{name}")
    for nested in ("items", "additionalProperties"):
        yield from undescribed(schema[nested], path) if nested in schema else ()


@pytest.mark.parametrize("kind", DEFINITIONS)
def test_every_field_has_a_description(kind):
    assert (
        list(undescribed(crd(kind)["spec"]["versions"][0]["schema"]["openAPIV3Schema"], kind)) == []
    )
