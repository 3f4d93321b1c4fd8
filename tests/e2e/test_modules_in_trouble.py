"""FGAModules through restarts, lost stores and installs that cannot read them."""

import pytest

from testbed.processes import wait_for
from testbed.proxy import Fault
from tests.e2e.space import Space
from tests.e2e.teams import Platform
from tests.e2e.test_modules import ANNE, BANNED, PAGE


@pytest.fixture
def platform(lone):
    return Platform(lone, Space(lone.cluster, lone.openfga), Space(lone.cluster, lone.openfga))


@pytest.fixture
def start(platform, start_operator):
    teams = ("-n", platform.wiki.name, "-n", platform.shop.name, "--stall-after=1")
    return lambda **options: start_operator(*teams, **options)


def test_the_last_good_text_outlasts_a_restart_a_lost_store_and_its_fgamodel(platform, start):
    home, wiki, operator = platform.home, platform.wiki, start()
    platform.open().ship(wiki, "wiki", *PAGE)
    platform.grant(ANNE, BANNED)
    wiki.ready("FGATuple", "t")
    platform.submit(wiki, "wiki", "type wiki_page", "viewer: [usr]")
    wait_for(
        lambda: (
            wiki.reason("FGAModule", "wiki", "ModelInvalid")
            and wiki.is_stalled("FGAModule", "wiki")
        )
    )
    home.ready("FGAModel", "m", "are not Ready")
    before = home.versions(), wiki.get("FGAModule", "wiki")

    operator.stop()
    start()
    home.nudge("FGAStore", "s")
    wiki.nudge("FGATuple", "t")
    before[0].pop(("FGAStore", "s"))
    assert before[0].items() <= home.versions().items()
    assert wiki.get("FGAModule", "wiki") == before[1]

    home.openfga.http.delete(f"/stores/{(lost := home.store_id)}").raise_for_status()
    home.until("FGAModel", "m", lambda model: model["status"]["storeId"] != lost)
    home.holds(ANNE, BANNED)
    assert platform.types()["wiki_page"] == ["banned", "viewer"]

    home.delete("FGAModel", "m")
    wiki.reason("FGAModule", "wiki", "ModuleNotAllowed")
    platform.model()
    assert home.ready("FGAModel", "m")["modules"][0]["generation"] == 0
    assert len(platform.models()) == 1


def test_a_module_that_went_while_the_operator_was_down_leaves_the_model(platform, start):
    wiki, operator = platform.wiki, start()
    platform.open().ship(wiki, "wiki", *PAGE)
    operator.stop()
    wiki.patch("FGAModule", "wiki", metadata={"finalizers": None})
    wiki.delete("FGAModule", "wiki")
    start()
    wait_for(lambda: "wiki_page" not in platform.types())


@pytest.mark.parametrize("status", [403, 404])
def test_an_install_that_cannot_read_modules_drops_none(platform, start, api_proxy, status):
    home, operator = platform.home, start()
    platform.open().ship(platform.wiki, "wiki", *PAGE)
    operator.stop()
    api_proxy.fail(Fault(status=status), lambda call: "fgamodules" in call.path)
    start(kubeconfig=api_proxy.kubeconfig)
    platform.submit(platform.shop, "shop", "type shop_cart")
    platform.model("module core\ntype user\ntype more\n")
    home.ready("FGAModel", "m", "cannot read the FGAModules")
    assert platform.types().keys() == {"user", "more", "wiki_page"}

    api_proxy.heal()
    platform.shop.ready("FGAModule", "shop")
    assert platform.types().keys() == {"user", "more", "wiki_page", "shop_cart"}


def test_the_operator_and_the_commands_work_without_the_crd(lone, start_operator):
    lone.cluster.kubectl("delete", "crd", "fgamodules.fgaops.dev", "--wait=false")
    try:
        for module in lone.cluster.kubectl(
            "get", "fgamodules", "-A", "-o", _NAMES, check=False
        ).stdout.split():
            namespace, name = module.split("/")
            Space(lone.cluster, lone.openfga, namespace).patch(
                "FGAModule", name, metadata={"finalizers": None}
            )
        wait_for(lambda: lone.cluster.http.get(lone.path("FGAModule")).status_code == 404)
        start_operator()
        lone.with_model()
        assert lone.command("status", "--exit-code").exit_code == 0
    finally:
        lone.cluster.install_crds()
    platform = Platform(lone, lone, lone)
    platform.model()
    platform.ship(lone, "wiki", *PAGE)


_NAMES = 'jsonpath={range .items[*]}{.metadata.namespace}/{.metadata.name}{" "}{end}'
