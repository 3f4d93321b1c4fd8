"""Random edits under random faults. At rest the store must equal what is declared."""

import random
import time

from testbed.openfga import running_openfga
from testbed.processes import wait_for
from testbed.proxy import HANG, LOST_REPLY, Fault, running_proxy
from tests.e2e.observer import ever, observing
from tests.e2e.space import entry, ready_of
from tests.planning.rig import new_store
from tests.random_models import World, can_grant_and_block

POOL = [f"user:{user} viewer doc:{doc}" for user in "abcdef" for doc in range(4)]
APPLICATION = [f"user:app viewer doc:{doc}" for doc in range(4)]
OPENFGA_FAULTS = [
    Fault(status=409, body='{"code": "Aborted", "message": "inserted by another transaction"}'),
    Fault(status=429, headers={"retry-after": "1"}),
    Fault(status=500),
    Fault(status=500, forward=True),
    LOST_REPLY,
    HANG,
]
API_FAULTS = [Fault(status=500), Fault(status=429), LOST_REPLY]


def expected_in_store(resources):
    expected = dict.fromkeys(APPLICATION)
    for resource in sorted(
        resources, key=lambda r: (r["metadata"]["creationTimestamp"], r["metadata"]["name"])
    ):
        for item in resource["spec"]["tuples"]:
            expected.setdefault(
                f"{item['user']} {item['relation']} {item['object']}", item.get("condition")
            )
    return expected


def is_at_rest(resource):
    settled = ready_of(resource).get("reason") in ("Reconciled", "TupleConflict")
    return settled and "deletionTimestamp" not in resource["metadata"]


def test_chaos(lone, start_operator, api_proxy, postgres, stack, pytestconfig):
    seed = pytestconfig.getoption("--chaos-seed")
    dice, fault_dice = random.Random(seed), random.Random(seed + 1)
    lone.openfga = stack.enter_context(running_openfga(postgres=postgres))
    proxy = stack.enter_context(running_proxy(lone.openfga.url))
    flags = ["--openfga-timeout=1", "--watch-timeout=2", "--move-window=0.1"]
    operator = start_operator(*flags, url=proxy.url, kubeconfig=api_proxy.kubeconfig)
    lone.with_model()
    lone.openfga.write(lone.store_id, *APPLICATION)

    def sometimes(faults, share):
        return fault_dice.choice(faults) if fault_dice.random() < share else None

    def edit():
        tuples = dice.sample(POOL, dice.randint(0, 8))
        conditional = [
            entry(t, max=dice.randint(1, 2)) if dice.random() < 0.3 else t for t in tuples
        ]
        lone.tuples(f"t{dice.randrange(6)}", *conditional)

    def delete():
        lone.cluster.http.delete(lone.path("FGATuple", f"t{dice.randrange(6)}"))

    def kill():
        operator.stop()
        edit()
        operator.start()
        operator.wait_until_ready()

    def at_rest():
        proxy.heal()
        api_proxy.heal()
        wait_for(lambda: all(map(is_at_rest, lone.list("FGATuple"))), 120, "rest")
        assert lone.stored() == expected_in_store(lone.list("FGATuple")), f"seed {seed}"

    upsets = [kill, lone.openfga.restart, api_proxy.cut_watches, api_proxy.stall_watches]
    for step in range(1, pytestconfig.getoption("--chaos-steps") + 1):
        proxy.fault = lambda call: sometimes(OPENFGA_FAULTS, 0.3 if call.is_tuple_write else 0.03)
        api_proxy.fault = lambda call: sometimes(API_FAULTS, 0.15 * (call.method != "GET"))
        for _ in range(dice.randint(1, 3)):
            dice.choice([edit, edit, edit, delete])()
        time.sleep(dice.uniform(0, 0.3))
        if step % 4 == 0:
            upsets[step // 4 % 4 if step <= 16 else dice.randrange(4)]()
        if step % 20 == 0:
            at_rest()
    at_rest()
    lone.kubectl("delete", "fgatuples", "--all")
    assert lone.stored().keys() == set(APPLICATION)


def test_nobody_is_let_in_under_chaos(
    lone, start_operator, api_proxy, openfga, stack, pytestconfig
):
    seed = pytestconfig.getoption("--chaos-seed")
    dice, fault_dice = random.Random(seed), random.Random(seed + 1)
    worlds = (World(dice, users=12) for _ in range(1000))
    world = next(w for w in worlds if "but not" in w.dsl and not can_grant_and_block(w.dsl))
    lone.openfga = server = stack.enter_context(running_openfga("--max-tuples-per-write=15"))
    proxy = stack.enter_context(running_proxy(server.url))
    flags = ["--openfga-timeout=2", "--move-window=0.1", "--lift-window=0.2"]
    operator = start_operator(*flags, url=proxy.url, kubeconfig=api_proxy.kubeconfig)
    lone.store()
    lone.model(dsl=world.dsl)
    lone.ready("FGAModel", "m")
    faults = [fault for fault in OPENFGA_FAULTS if fault is not HANG]
    proxy.fault = lambda c: (
        fault_dice.choice(faults) if fault_dice.random() < 0.15 * c.is_tuple_write else None
    )
    api_proxy.fault = lambda c: (
        fault_dice.choice(API_FAULTS) if fault_dice.random() < 0.1 * (c.method != "GET") else None
    )

    tuples, before = set(), set()
    for _ in range(pytestconfig.getoption("--chaos-steps") // 8):
        tuples, old = world.edited(tuples), tuples
        after = openfga.allowed(new_store(openfga, world.dsl, tuples), world.questions)
        if tuples == old:
            continue
        with observing(lone, proxy, world.questions) as seen:
            lone.tuples("t", *sorted(tuples))
            wait_for(lambda seen=seen: seen)
            time.sleep(dice.uniform(0, 0.1))
            operator.stop()
            operator.start()
            lone.ready("FGATuple", "t")
        assert ever(seen) <= before | after, f"seed {seed}"
        assert lone.stored().keys() == tuples
        before = after
