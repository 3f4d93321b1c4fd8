"""One team's FGAModule beside the others' tuples, edits and consent."""

import itertools
import time

import pytest

from testbed.processes import wait_for
from testbed.proxy import Fault
from tests.e2e.teams import CORE, Platform, expects, module
from tests.e2e.test_modules import PAGE


@pytest.fixture
def platform(new_space):
    return Platform(new_space(), new_space(), new_space())


def test_a_module_that_cannot_be_read_keeps_no_leaver_of_another(platform):
    home = platform.home
    platform.open().ship(platform.wiki, "wiki", *PAGE)
    home.tuples("staff", "user:a member org:1")
    home.ready("FGATuple", "staff")
    platform.submit(platform.wiki, "wiki", *PAGE, "x:")
    platform.wiki.reason("FGAModule", "wiki", "ModelInvalid")
    home.tuples("staff", "user:a membr org:1", "org:1#member membr org:2")
    home.tuples("more", "user:b member org:1")
    home.holds("user:b member org:1")


def test_a_text_that_the_server_cannot_validate_in_time_is_its_teams_fault(platform, proxy):
    platform.home.store(server={"url": proxy.url})
    platform.model()
    platform.home.ready("FGAModel", "m")
    proxy.fail(Fault(status=500, delay=2.1), lambda c: c.is_model_write and b"wiki_page" in c.body)
    platform.submit(platform.wiki, "wiki", *PAGE)
    platform.ship(platform.shop, "shop", "type shop_cart")
    platform.wiki.reason("FGAModule", "wiki", "ModelInvalid", "ran out of time")
    assert platform.home.events("ServerUnavailable") == []


def test_a_team_that_never_rests_starves_nobody(platform):
    platform.open().ship(platform.wiki, "wiki", *PAGE)
    platform.submit(platform.shop, "shop", "type shop_cart")
    numbers = itertools.count()

    def edit_and_look():
        platform.submit(platform.wiki, "wiki", *PAGE, f"x{next(numbers)}: [user]")
        time.sleep(0.1)
        return "shop_cart" in platform.types()

    wait_for(edit_and_look)
    platform.wiki.ready("FGAModule", "wiki")


@pytest.mark.parametrize(
    "fault", [{"x": "x: [usr]"}, {"tests": expects("user:a member org:1", True)}]
)
def test_a_failing_edit_does_not_defeat_a_withdrawal(platform, fault):
    wiki, fault = platform.wiki, dict(fault)
    platform.open().ship(wiki, "wiki", *PAGE, "extend type org", "spy: [user]")
    platform.submit(wiki, "wiki", *PAGE, fault.pop("x", "x: [user]"), **fault)
    platform.model(allowedModules=[platform.allowed[0] | {"extend": []}])
    wait_for(lambda: platform.types()["org"] == ["member"])
    platform.home.ready("FGAModel", "m", f"{wiki.name}/wiki")


def test_a_renamed_fgamodule_stays_until_its_successor_is_sound(platform):
    wiki = platform.wiki
    platform.open().ship(wiki, "wiki", *PAGE)
    wiki.delete("FGAModule", "wiki", wait=False)
    platform.submit(wiki, "wiki2", dsl=module("wiki", *PAGE, "x:"))
    wiki.reason("FGAModule", "wiki", "ModuleInUse", "wiki2 can take its place")
    platform.ship(wiki, "wiki2", dsl=module("wiki", *PAGE))
    wiki.gone("FGAModule", "wiki")
    assert len(platform.models()) == 2


def test_a_new_fgamodel_may_take_a_module_into_its_own_text(platform):
    platform.open().ship(platform.wiki, "wiki", *PAGE)
    platform.home.delete("FGAModel", "m")
    platform.wiki.delete("FGAModule", "wiki")
    files = {"core.fga": CORE, "wiki.fga": module("wiki", *PAGE)}
    platform.model(modules=[{"file": name, "dsl": text} for name, text in files.items()])
    assert "modules" not in platform.home.ready("FGAModel", "m")
