"""What an FGATuple and an FGAModel ask for, and what is wrong with it."""

import json
import uuid

import pytest

from fgaops.planning.candidate import (
    candidate_of,
    excess_of_tests,
    files_of,
    known_candidate,
    unknown_blocks,
)
from fgaops.planning.delegation import NOTHING, Scope, delegated_scopes
from fgaops.planning.desired.fit import own_fault
from fgaops.planning.observed.source import RETAINED, source_of_unread
from fgaops.planning.sources import holder_of, size_with_sources, version_with_sources
from fgaops.planning.status import state_of
from fgaops.resources.conditions import NotReadyError
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Kind
from fgaops.resources.schema import KeyRef
from tests.pure.making import DSL, MODEL, cache_of, fgatuple, key, owner, plan_of, resource

FILE = {"configMapRef": {"name": "f", "key": "t.csv"}}
DELETED = {"deletionTimestamp": "now"}


def told(state):
    return state and [
        f"{state.phase.name} {state.is_wrong} {state.reason}",
        *state.message.split("\n"),
    ]


def csv(*rows):
    text = "\n".join(["user,relation,object", *(row.replace(" ", ",") for row in rows)])
    return [resource(Kind.CONFIG_MAP, "f", data={"t.csv": text})]


def reported(one, **facts):
    return told(state_of(one, plan_of(one, **facts)))


def test_a_malformed_entry():
    assert reported(owner("a", "user:a viewer doc:1", "a viewer doc:1", "user:b viewer doc")) == [
        "STALLED False TupleInvalid",
        "spec.tuples[1]: a viewer doc:1: the user must be type:id, type:* or"
        " type:id#relation, and an ID may not hold ':', '#', spaces or control characters",
        "spec.tuples[2]: user:b viewer doc: the object must be type:id, and an ID may not"
        " hold ':', '#', spaces or control characters",
    ]


def test_a_malformed_row():
    assert reported(owner("a", files=csv("user:a viewer doc:*"), **FILE)) == [
        "RECONCILING True TupleInvalid",
        "t.csv[0] (line 2): user:a viewer doc:*: the object must be type:id, and an ID may"
        " not hold ':', '#', spaces or control characters",
    ]


def test_a_single_tuple_that_does_not_fit():
    assert reported(owner("a", user="user:a", relation="x", object="doc:1")) == [
        "RECONCILING True TupleInvalid",
        "spec: user:a x doc:1: type 'doc' has no relation 'x'",
    ]


def test_long_faults_are_cut():
    one = owner("a", f"user:{'a' * 450} viewer {'d' * 200}:1", f"{'u' * 400}:a viewer doc:1")
    assert [len(line) for line in reported(one)] == [29, 642, 485]


def test_a_file_with_several_mistakes():
    files = [resource(Kind.CONFIG_MAP, "f", data={"t.csv": "user,relation,object\na\nb"})]
    assert reported(owner("a", files=files, **FILE)) == [
        "RECONCILING True SourceInvalid",
        "t.csv:2:1: 1 cells, but the header has 3",
        "    a",
    ]


def test_a_missing_file():
    assert reported(owner("a", **FILE)) == [
        "RECONCILING True SourceNotFound",
        'ConfigMap f is missing, or lacks the label fgaops.dev/watch: "true"',
    ]


def test_a_missing_key():
    files = [resource(Kind.CONFIG_MAP, "f", data={"b": "", "a": ""})]
    assert reported(owner("a", files=files, **FILE)) == [
        "RECONCILING True SourceNotFound",
        "ConfigMap f has no key t.csv; it has a, b",
    ]


def test_a_secrets_keys_are_not_named():
    cache = cache_of(resource(Kind.SECRET, "s", data={"a": ""}))
    with pytest.raises(NotReadyError) as raised:
        holder_of(cache, Kind.SECRET, "n", KeyRef(name="s", key="b"))
    assert told(raised.value.state) == ["RECONCILING False SecretUnusable", "Secret s has no key b"]


def test_an_unreadable_spec():
    assert reported(owner("a", suspend="perhaps"))[0] == "STALLED False InvalidSpec"


def test_an_unreadable_inventory_stops_the_resource():
    one = owner("a", "user:a viewer doc:1", status={"inventory": {"format": "v9"}})
    assert (list(one.declared), one.source.origin) == ([key("user:a viewer doc:1")], "spec.tuples")
    assert reported(one) == [
        "STALLED False InventoryUnreadable",
        "status.inventory has the format 'v9', which this release cannot read; upgrade the"
        " operator",
    ]


def test_a_malformed_exclusive():
    exclusive = [{"object": "doc:1", "relation": "viewer"}, {"object": "doc", "relation": "viewer"}]
    assert told(own_fault(owner("a", exclusive=exclusive))) == [
        "STALLED False InvalidSpec",
        "spec.exclusive[1]: the object must be type:id, and an ID may not hold ':', '#',"
        " spaces or control characters",
    ]


def test_an_exclusive_that_the_model_lacks():
    exclusive = [{"object": "dok:1", "relation": "viewer"}]
    assert told(plan_of(owner("a", exclusive=exclusive)).desired.fits["a"].fault) == [
        "RECONCILING True TupleInvalid",
        "spec.exclusive[0]: the model has no relation dok#viewer",
    ]


def test_a_store_without_a_model():
    assert reported(owner("a", "user:a viewer doc:1"), model=None) == [
        "RECONCILING True ModelNotReady",
        "the store has no model yet; apply an FGAModel",
    ]


def test_a_model_ref_that_names_nothing():
    assert reported(owner("a", "user:a viewer doc:1", modelRef={"name": "x"})) == [
        "RECONCILING True ModelNotReady",
        "FGAModel x has no live model in this store yet",
    ]


def test_objects_outside_a_delegation():
    exclusive = [{"object": "doc:3", "relation": "viewer"}]
    one = owner(
        "a",
        "user:a viewer doc:1",
        "user:a viewer doc:2",
        exclusive=exclusive,
        scope=Scope(("doc:1",)),
    )
    assert told(own_fault(one)) == [
        "RECONCILING True NotDelegated",
        "the delegation from FGAStore n/s does not cover doc:2, doc:3",
    ]


def test_the_limit_on_tuples():
    rows = [f"user:{n} viewer doc:1" for n in range(10_001)]
    assert own_fault(owner("a", files=csv(*rows[1:]), **FILE)) is None
    assert told(own_fault(owner("a", files=csv(*rows), **FILE))) == [
        "RECONCILING True TooLarge",
        "10,001 tuples are more than the limit of 10,000; split it into several FGATuples",
    ]


def test_the_limit_on_size():
    rows = [f"user:{uuid.uuid5(uuid.NAMESPACE_OID, str(n))} viewer doc:1" for n in range(200)]
    fits, too_large = (
        owner("a", *rows, metadata={"annotations": {"a": "x" * size}})
        for size in (1_368_000, 1_372_000)
    )
    assert own_fault(fits) is None
    assert told(own_fault(too_large)) == [
        "STALLED False TooLarge",
        "the spec and its inventory would pass the limit of 1,400,000 bytes; split it into"
        " several FGATuples",
    ]


def test_only_a_deleted_resource_is_retained():
    policies = [({}, "Retain"), (DELETED, "Delete"), (DELETED, "Retain")]
    resources = [fgatuple("a", metadata=meta, deletionPolicy=policy) for meta, policy in policies]
    assert [source_of_unread(each) is RETAINED for each in resources] == [False, False, True]


def test_what_is_deleted_or_not_delegated_is_not_read():
    for one in (owner("a", **FILE, metadata=DELETED), owner("a", **FILE, scope=NOTHING)):
        assert (one.is_paused, one.declared) == (False, {})


def test_version_and_size_follow_the_file():
    reader, short, long = fgatuple("a", **FILE), cache_of(*csv()), cache_of(*csv("a b c"))
    assert len({version_with_sources(cache, reader) for cache in (short, long, cache_of())}) == 3
    sizes = [size_with_sources(cache, reader) - len(reader.spec_json) for cache in (short, long)]
    assert sizes == [20, 26]


def test_delegations_to_one_namespace_add_up():
    delegations = [{"namespace": "g", "objects": [name]} for name in ("doc:1", "team:*")]
    store, deleted = (
        resource(Kind.STORE, "s", spec={"delegations": delegations}, metadata=m)
        for m in ({}, DELETED)
    )
    assert delegated_scopes(store) == {"g": Scope(("doc:1", "team:*"))}
    assert delegated_scopes(deleted) == delegated_scopes(None) == {}


def spec_of(**fields):
    return ModelSpec.model_validate({"storeRef": {"name": "s"}, **fields})


def refusal(files=None, **fields):
    with pytest.raises(NotReadyError) as raised:
        candidate_of(spec_of(**fields), files or {})
    return told(raised.value.state)


def test_each_source_gives_the_model():
    module = "module core\ntype user"
    manifest = "schema: '1.2'\ncontents: [a/b/core.fga]"
    spec = spec_of(configMapRef={"name": "f", "key": "fga.mod"})
    cache = cache_of(resource(Kind.CONFIG_MAP, "f", data={"fga.mod": manifest, "core.fga": module}))
    filed = candidate_of(spec, files_of(cache, resource(Kind.MODEL, "m"), spec))
    inline = candidate_of(spec_of(modules=[{"file": "core.fga", "dsl": module}]), {})
    assert list(filed.model.types) == list(inline.model.types) == ["user"]
    assert candidate_of(spec_of(json=json.dumps(MODEL.json)), {}).model.digest == MODEL.digest


def test_each_source_is_named_in_its_refusal():
    told = [
        refusal(json="{"),
        refusal(modules=[{"file": "a.fga", "dsl": "x"}]),
        refusal({"m.fga": "x"}, configMapRef={"name": "f", "key": "m.fga"}),
        refusal(
            dsl=DSL.replace("type team", "type user\ntype user\ntype team").replace("[folder]", "[")
        ),
    ]
    assert [(lines[0], lines[1].split(":")[0]) for lines in told] == [
        ("STALLED False ModelInvalid", "spec.json"),
        ("STALLED False ModelInvalid", "a.fga"),
        ("RECONCILING True ModelInvalid", "m.fga"),
        ("STALLED False ModelInvalid", "spec.dsl"),
    ]


def test_equal_sources_are_compiled_once():
    spec, files = spec_of(configMapRef={"name": "f", "key": "m.fga"}), {"m.fga": f"{DSL}\n"}
    candidate = candidate_of(spec, files)
    labelled = spec_of(configMapRef={"name": "f", "key": "m.fga"}, labels={"a": "b"})
    assert candidate_of(labelled, files) is known_candidate(spec, files) is candidate
    assert known_candidate(spec, {"m.fga": f"{DSL}\n\n"}) is None


def asking(users, objects):
    check = {"users": [f"user:{n}" for n in range(users)], "assertions": {"viewer": True}}
    return [{"check": [check | {"objects": [f"doc:{n}" for n in range(objects)]}]}]


def test_the_tests_digest_follows_the_tests_and_their_tuples_alone():
    tuples = [{"user": "user:a", "relation": "viewer", "object": "doc:1"}]
    variants = [{}, {"tests": asking(1, 1)}, {"tests": asking(1, 1), "testTuples": tuples}]
    digests = [candidate_of(spec_of(dsl=DSL, **more), {}).tests_digest for more in variants]
    assert candidate_of(spec_of(dsl=f"# a comment\n{DSL}"), {}).tests_digest == digests[0]
    assert [digest[-8:] for digest in digests] == [
        "283a613c",
        "3c3dbd15",
        "68230aa4",
    ]  # they are stored in status


def test_the_limit_on_assertions():
    assert excess_of_tests(spec_of(dsl=DSL, tests=asking(100, 100) * 2)) is None
    assert (
        excess_of_tests(spec_of(dsl=DSL, tests=asking(100, 100) * 2 + asking(1, 1)))
        == "the tests make 20,001 assertions, and the limit is 20,000; drop some"
    )


def test_a_block_that_the_model_lacks():
    assert unknown_blocks(spec_of(dsl=DSL, blocks=["doc#owner"]), MODEL) is None
    assert told(unknown_blocks(spec_of(dsl=DSL, blocks=["doc#owner", "dok#owner"]), MODEL)) == [
        "STALLED False InvalidSpec",
        "spec.blocks[1]: the model has no relation dok#owner; fix or drop it",
    ]
