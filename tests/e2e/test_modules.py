"""FGAModules: consent, each team's own mistakes, order, and leaving."""

import pytest

from testbed.processes import wait_for
from tests.costly_models import layers
from tests.e2e.space import ready_of
from tests.e2e.teams import CORE, Platform, expects, module

PAGE = ("type wiki_page", "banned: [user]", "viewer: [user] but not banned")
CART = ("type shop_cart", "page: [wiki_page]", "viewer: viewer from page")
ANNE, BANNED = "user:anne viewer wiki_page:1", "user:anne banned wiki_page:1"


@pytest.fixture
def platform(new_space):
    return Platform(new_space(), new_space(), new_space())


def test_a_stranger_learns_nothing_of_the_model(platform, new_space):
    stranger, seen = new_space(), []
    for step in (lambda: None, platform.open):
        step()
        platform.submit(stranger, name := f"m{len(seen)}", "type wiki_page")
        status = stranger.reason("FGAModule", name, "ModuleNotAllowed")
        finalizers = stranger.get("FGAModule", name)["metadata"].get("finalizers")
        seen.append((sorted(status), status["conditions"][0]["message"], finalizers))
    assert seen[0] == seen[1]
    assert "wiki_page" not in platform.types()


def test_each_kind_of_mistake_is_its_teams_alone(platform):
    home, wiki, shop = platform.home, platform.wiki, platform.shop
    doc = module("", "type doc", "parent: [org, doc]", "owner: [user] or owner from parent")
    platform.open(core=CORE + doc.partition("\n")[2], breakingChanges="Block")
    kept = (*PAGE, "owner: [user]", "editor: [user]")
    platform.ship(wiki, "wiki", *kept)
    tests = expects("user:anne viewer shop_cart:1", True, ANNE, "wiki_page:1 page shop_cart:1")
    theirs = (*CART, "type shared", "condition c(x: int) {x > 1}")
    platform.ship(shop, "shop", *theirs, tests=tests)
    home.openfga.write(home.store_id, "user:bo editor wiki_page:1")
    good, version = platform.types()["wiki_page"], home.get("FGAModel", "m")["status"]
    mistakes = [
        ((*kept, "x: [user] or"), {}, "ModelInvalid", "spec.dsl:8:"),
        ((*kept, "x: [usr]"), {}, "ModelInvalid", "spec.dsl:8:16: wiki_page#x: the type 'usr'"),
        ((*kept, "type shared"), {}, "ModelInvalid", "spec.dsl:8:6: type 'shared' is already"),
        ((*kept, "type shop_x"), {}, "ModuleNotAllowed", "may not define the type 'shop_x'"),
        ((*kept, "extend type doc", "x: [user]"), {}, "ModuleNotAllowed", "may not extend"),
        ((*kept, "extend type org", "member: [user:*]"), {}, "ModelInvalid", "already defined"),
        ((*kept, "extend type org", "owner: [user:*]"), {}, "ModelInvalid", "what doc#owner means"),
        ((*kept, "condition c(x: int) {true}"), {}, "ModelInvalid", "'c' is already defined"),
        ((*kept, "condition d(x: int) {x + y}"), {}, "ModelInvalid", "spec.dsl:8:11:"),
        ((*kept, "fgaops_bridge: [user]"), {}, "ModelInvalid", "may not start with fgaops_"),
        (kept, {"dsl": module("core", *kept)}, "ModelInvalid", "module name 'core' is another's"),
        (kept, {"tests": expects(ANNE, True)}, "TestsFailed", "expected true, got false"),
        (
            (*kept[:2], "viewer: [user] and owner", *kept[3:]),
            {},
            "TestsFailed",
            f"{shop.name}/shop",
        ),
        ((*kept[:2], *kept[3:]), {}, "ModelInvalid", f"FGAModule {shop.name}/shop:6:"),
        (kept[:-1], {}, "BreakingChange", "user:bo editor wiki_page:1"),
    ]
    for number, (lines, spec, reason, words) in enumerate(mistakes):
        platform.submit(wiki, "wiki", *lines, **spec)
        assert wiki.reason("FGAModule", "wiki", reason, words, "text stays")["liveGeneration"] == 1
        assert home.ready("FGAModel", "m")["modelId"] == version["modelId"]
        if number % 4 == 2:  # the others go on shipping
            platform.ship(shop, "shop", f"type shop_{number}", *theirs, tests=tests)
            assert platform.types()["wiki_page"] == good
            version = home.ready("FGAModel", "m")
    assert {*home.events("ModelInvalid"), *home.events("TestsFailed")} == set()

    home.openfga.delete(home.store_id, "user:bo editor wiki_page:1")
    wiki.ready("FGAModule", "wiki")
    assert "editor" not in platform.types()["wiki_page"]


def test_modules_that_need_each_other_go_live_together_beside_a_broken_one(platform):
    platform.open()
    platform.submit(platform.wiki, "wiki", *PAGE, "cart: [shop_cart]")
    platform.wiki.reason("FGAModule", "wiki", "ModelInvalid", "'shop_cart' is not defined")
    platform.submit(
        platform.wiki, "bad", "type wiki_bad", tests=expects("user:a member org:1", True)
    )
    platform.ship(platform.shop, "shop", *CART)
    platform.wiki.ready("FGAModule", "wiki")
    assert platform.types().keys() == {"user", "org", "wiki_page", "shop_cart"}
    assert len(platform.models()) == 2


def test_a_module_that_would_keep_openfga_busy_stops_no_other(platform):
    platform.open()
    maze = (f"{name}: {rule}" for name, rule in layers(21).items())
    platform.submit(platform.wiki, "wiki", "type wiki_maze", *maze)
    platform.wiki.reason("FGAModule", "wiki", "ModelInvalid", "too long to validate")
    platform.ship(platform.shop, "shop", "type shop_cart")
    assert platform.types().keys() == {"user", "org", "shop_cart"}


def test_fifty_modules_write_a_few_models(platform):
    platform.open()
    for number in range(50):  # each builds on the next
        parent = f"wiki_{number + 1}" if number < 49 else "org"
        platform.submit(platform.wiki, f"m{number}", f"type wiki_{number}", f"parent: [{parent}]")
    for number in range(50):
        platform.wiki.ready("FGAModule", f"m{number}")
    assert len(platform.types()) == 52
    assert len(platform.models()) <= 3


@pytest.mark.parametrize("how", ["deleted", "withdrawn"])
def test_a_module_leaves_only_when_nothing_builds_on_it(platform, how):
    home, wiki, shop = platform.home, platform.wiki, platform.shop
    platform.open().ship(wiki, "wiki", *PAGE)
    platform.ship(shop, "shop", *CART)
    if how == "deleted":
        wiki.delete("FGAModule", "wiki", wait=False)
        wiki.reason("FGAModule", "wiki", "ModuleInUse", f"FGAModule {shop.name}/shop")
    else:
        platform.model(allowedModules=platform.allowed[1:])
        home.reason("FGAModel", "m", "ModuleInUse", f"{wiki.name}/wiki", f"{shop.name}/shop")
        wiki.reason("FGAModule", "wiki", "ModuleNotAllowed", "stays")
    platform.ship(shop, "shop", *CART, "type shop_till")
    assert {"wiki_page", "shop_till"} < platform.types().keys()

    platform.ship(shop, "shop", "type shop_till")
    status = home.until("FGAModel", "m", lambda m: len(m["status"]["modules"]) == 1)["status"]
    assert status["modules"] == [{"namespace": shop.name, "name": "shop", "generation": 3}]
    assert status["formerModels"]
    assert "wiki_page" not in platform.types()
    if how == "deleted":
        wiki.gone("FGAModule", "wiki")
    else:
        wiki.until("FGAModule", "wiki", lambda r: not r["metadata"].get("finalizers"))
    revision = home.until("FGAModelRevision", f"m-{home.ready('FGAModel', 'm')['revision']}", bool)
    assert revision["spec"]["changes"][:2] == [
        f"changed module shop (FGAModule {shop.name}/shop)",
        "removed module wiki",
    ]


def test_the_owners_edit_must_pass_the_teams_tests(platform):
    home, member = platform.home, "user:a member org:1"
    platform.open().ship(platform.wiki, "wiki", *PAGE, tests=expects(member, True, member))
    platform.model(CORE.replace("[user]", "[user] and staff\n    define staff: [user]"))
    home.reason("FGAModel", "m", "TestsFailed", f"FGAModule {platform.wiki.name}/wiki")
    assert ready_of(platform.wiki.get("FGAModule", "wiki"))["reason"] == "Reconciled"


def test_a_rename_in_a_module_that_is_turned_down_loses_no_tuple(platform):
    home, wiki = platform.home, platform.wiki
    platform.open(drainPeriod="0s").ship(wiki, "wiki", *PAGE)
    platform.grant(ANNE, BANNED)
    wiki.ready("FGATuple", "t")
    renamed = [line.replace("viewer", "reader").replace("banned", "out") for line in PAGE]
    new = ANNE.replace("viewer", "reader"), BANNED.replace("banned", "out")
    platform.submit(wiki, "wiki", *renamed, "x:")
    platform.grant(*new)
    wiki.reason("FGATuple", "t", "TupleInvalid", "renamed tuples stay")
    home.tuples("staff", "user:bo member org:1")
    home.ready("FGATuple", "staff")
    wiki.nudge("FGATuple", "t")
    assert home.stored().keys() == {ANNE, BANNED, "user:bo member org:1"}

    platform.ship(wiki, "wiki", *renamed)
    home.holds(*new, "user:bo member org:1")


def test_a_module_in_a_config_map_reads_like_a_clean_one(platform):
    wiki, text = platform.wiki, module("wiki", *PAGE)
    platform.open().submit(wiki, "wiki", configMapRef={"name": "c", "key": "wiki.fga"})
    wiki.reason("FGAModule", "wiki", "SourceNotFound")
    wiki.config_map("c", {"wiki.fga": text.replace("\n", "\r\n").encode("utf-16")})
    wiki.ready("FGAModule", "wiki")
    wiki.config_map("c", {"wiki.fga": text + "#" * 70_000})
    wiki.reason("FGAModule", "wiki", "TooLarge", "65,536")
    wiki.config_map("c", {"wiki.fga": text + "type"})
    wiki.reason("FGAModule", "wiki", "ModelInvalid", "wiki.fga:6:")
    wiki.config_map("c", {"wiki.fga": text + "type wiki_more"})
    wait_for(lambda: "wiki_more" in platform.types())
