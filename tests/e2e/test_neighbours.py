"""A revocation waits for no test, scan or other tenant, and each tenant's cost is bounded."""

import json
import time

import pytest

from testbed.processes import wait_for
from testbed.proxy import HANG, Fault
from tests.costly_models import PREAMBLE, doc, layers
from tests.e2e.space import MODEL

A, B = (f"user:{name} viewer doc:1" for name in "ab")
RENAMED = MODEL.replace("editor", "writer")
HEADER = "user_type,user_id,relation,object_type,object_id\n"


def checks(users, objects=1, relations=("viewer",)):
    query = {
        "users": [f"user:u{n}" for n in range(users)],
        "objects": [f"doc:{n}" for n in range(objects)],
        "assertions": dict.fromkeys(relations, False),
    }
    return [{"check": [query]}]


def is_check(call):
    return call.path.endswith("/check")


def is_scan(call):
    return call.path.endswith("/read") and b"tuple_key" not in call.body


@pytest.mark.parametrize("slow", [is_check, is_scan])
def test_a_revocation_does_not_wait_for_a_models_gates(lone, start_operator, proxy, slow):
    start_operator("--openfga-timeout=600", url=proxy.url)
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    proxy.fail(HANG, slow)
    lone.model(dsl=RENAMED, tests=checks(1) if slow is is_check else [])
    lone.reason("FGAModel", "m", "Progressing", "testing" if slow is is_check else "reading")
    lone.delete("FGATuple", "t")
    assert lone.stored() == {}


def test_revocations_do_not_rescan_for_a_held_model(space, proxy):
    space.with_model(server={"url": proxy.url}).tuples("t", A, B)
    space.openfga.write(space.store_id, "user:app editor doc:1")
    space.model(dsl=RENAMED, breakingChanges="Block")
    space.reason("FGAModel", "m", "BreakingChange")
    proxy.calls.clear()
    for left in ([A], []):
        space.tuples("t", *left)
        space.ready("FGATuple", "t")
    assert not any(map(is_scan, proxy.calls))


def test_a_question_that_times_out_is_asked_alone_and_then_named(space, proxy):
    late = Fault(status=500, body='{"code": "deadline_exceeded", "message": "too slow"}')
    proxy.fail(late, lambda call: is_check(call) and b'"user:u7"' in call.body)
    space.store(server={"url": proxy.url})
    space.model(tests=checks(100))
    status = space.reason("FGAModel", "m", "TestsFailed", "user:u7 viewer doc:0", "no answer")
    assert status["tests"]["assertions"] == 100
    assert sum(b'"user:u8"' in call.body for call in proxy.calls) == 1

    proxy.fail(late, lambda call: is_check(call) and b'"user:u7"' in call.body, times=4)
    space.nudge("FGAModel", "m")
    space.ready("FGAModel", "m")


def test_status_shows_a_long_gates_progress(lone, start_operator, proxy):
    start_operator("--openfga-timeout=600", url=proxy.url)
    proxy.fail(HANG, lambda call: b'"user:u70"' in call.body)
    lone.store()
    lone.model(tests=checks(100))
    lone.reason("FGAModel", "m", "Progressing", "testing: 64 of 100 assertions")


def test_too_many_assertions_are_refused_before_any_is_asked(space, proxy):
    space.store(server={"url": proxy.url})
    applied = space.model(tests=checks(100, 100, [f"r{n}" for n in range(100)]))
    space.reason("FGAModel", "m", "TooLarge", "1,000,000 assertions", "20,000")
    assert not any(map(is_check, proxy.calls))
    del applied["status"]
    assert (
        "1,000,000 assertions"
        in space.fgaops("validate", "-f", "-", stdin=json.dumps(applied)).stdout
    )


def test_a_model_that_would_keep_openfga_busy_is_never_sent(space, proxy):
    space.with_model(server={"url": proxy.url})
    proxy.fail(Fault(status=500), lambda call: call.is_model_write)
    space.model(dsl=PREAMBLE + doc(layers(30), "maze"))
    space.reason("FGAModel", "m", "ModelInvalid", "maze#a0", "too long to validate")
    assert not any(b"maze" in call.body for call in proxy.calls)


def test_the_file_of_an_fgatuple_without_a_delegation_is_never_read(space, new_space):
    space.with_model()
    guest = new_space()
    guest.config_map("c", {"t.csv": f"{HEADER}user,a,viewer,doc,1\n"})
    source = {"configMapRef": {"name": "c", "key": "t.csv"}}
    guest.tuples("t", storeRef={"name": "s", "namespace": space.name}, **source)
    assert "declared" not in guest.reason("FGATuple", "t", "NotDelegated")
    space.store(delegations=[{"namespace": guest.name, "objects": ["doc:*"]}])
    assert guest.ready("FGATuple", "t")["declared"] == 1


def test_a_delegates_large_files_are_all_read_in_the_end(space, new_space):
    guest = new_space()
    space.with_model(delegations=[{"namespace": guest.name, "objects": ["doc:*"]}])
    rows = "".join(f"user,{n:0200},viewer,doc,1\n" for n in range(1000))
    for number in range(4):
        source = {"configMapRef": {"name": "c", "key": "t.csv"}}
        guest.tuples(f"t{number}", storeRef={"name": "s", "namespace": space.name}, **source)
    guest.config_map("c", {"t.csv": HEADER + rows})
    assert [guest.ready("FGATuple", f"t{n}")["applied"] for n in range(4)] == [1000] * 4


def test_a_namespace_may_declare_only_so_many_tuples(lone, start_operator):
    start_operator("--namespace-tuple-limit=2")
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    lone.tuples("more", "user:c viewer doc:1")
    lone.reason("FGATuple", "more", "TooLarge", "--namespace-tuple-limit")
    lone.tuples("t", A)
    lone.ready("FGATuple", "more")


@pytest.mark.parametrize("stores", [[], [{"id": "01ARZ3NDEKTSV4RRFFQ69G5FAV", "name": "other"}]])
def test_endless_paging_ends(space, proxy, stores):
    def one_more_page(_):
        page = {"stores": stores, "continuation_token": str(len(proxy.calls))}
        return Fault(status=200, body=json.dumps(page))

    proxy.fault = one_more_page
    space.store(server={"url": proxy.url})
    space.reason("FGAStore", "s", "ServerUnavailable", "1,000 pages" if stores else "not OpenFGA's")


def start_a_long_load(lone, proxy):
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    rows = "".join(f"user,{number},viewer,doc,2\n" for number in range(8000))
    lone.config_map("c", {"t.csv": HEADER + rows})
    proxy.calls.clear()
    proxy.fault = lambda call: time.sleep(0.1 * call.is_tuple_write)
    lone.tuples("many", configMapRef={"name": "c", "key": "t.csv"})


def test_a_long_load_gives_way_to_a_revocation(lone, start_operator, proxy):
    start_operator(url=proxy.url)
    start_a_long_load(lone, proxy)
    wait_for(lambda: any(call.is_tuple_write for call in proxy.calls))
    lone.tuples("t")
    assert lone.ready("FGATuple", "many")["applied"] == 8000
    writes = [call.body for call in proxy.calls if call.is_tuple_write]
    assert [b'"user:a"' in body for body in writes].index(True) < 70 < len(writes) < 85


def test_a_long_load_does_not_give_way_to_a_regular_check(lone, start_operator, proxy):
    start_operator("--check-interval=0.3", url=proxy.url)
    start_a_long_load(lone, proxy)
    assert lone.ready("FGATuple", "many")["applied"] == 8000
    marks = ("w" * c.is_tuple_write + "p" * c.path.endswith("-models") for c in [*proxy.calls])
    assert "".join(marks).strip("p").count("p") <= 1  # each pass asks for the latest model


@pytest.mark.parametrize("news", ["revocation", "ban", "suspension"])
def test_a_long_rename_gives_way(lone, start_operator, proxy, news):
    rule = "member: [user] but not banned\n    define banned: [user]"
    dsl = MODEL.replace("member: [user]", rule)

    def declare(relation):
        rows = "".join(f"user,{number},{relation},doc,2\n" for number in range(6000))
        lone.config_map("c", {"t.csv": HEADER + rows})

    start_operator(url=proxy.url)
    lone.store()
    lone.model(dsl=dsl)
    lone.tuples("t", "user:a member team:1")
    declare("viewer")
    lone.tuples("many", configMapRef={"name": "c", "key": "t.csv"})
    lone.ready("FGATuple", "many")
    proxy.calls.clear()
    proxy.fault = lambda call: time.sleep(0.1 * call.is_tuple_write)
    renames = [{"from": "doc#viewer", "to": "doc#reader"}]
    lone.model(dsl=dsl.replace("viewer", "reader"), renames=renames)
    declare("reader")
    wait_for(lambda: any(call.is_tuple_write for call in proxy.calls))
    if news == "suspension":
        lone.store(suspend=True)
        lone.reason("FGAStore", "s", "Suspended")
    else:
        lone.tuples(*(["ban", "user:a banned team:1"] if news == "ban" else ["t"]))
        wait_for(lambda: not lone.openfga.check(lone.store_id, "user:a member team:1"))
    assert sum(call.is_tuple_write for call in [*proxy.calls]) < 55  # of 60
