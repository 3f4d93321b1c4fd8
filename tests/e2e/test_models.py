import json

import pytest

from testbed.processes import wait_for
from testbed.programs import installed
from testbed.proxy import LOST_REPLY
from tests.e2e.space import MODEL

WIDER = MODEL.replace("type team", "type folder\ntype team")
CORE = "module core\ntype user\ntype doc\n  relations\n    define viewer: [user]\n"
WIKI = "module wiki\nextend type doc\n  relations\n    define author: [user]\n"


def model_ids(space):
    return [model["id"] for model in space.openfga.models(space.store_id)]


def test_only_a_change_of_meaning_writes_a_model(space):
    space.with_model()
    first = model_ids(space)
    space.model(dsl="\ufeff# A comment\r\n" + MODEL.replace("\n", "\r\n"), labels={"team": "a"})
    assert [space.ready("FGAModel", "m")["modelId"]] == first == model_ids(space)
    space.model(json=json.dumps(space.openfga.models(space.store_id)[0]))
    assert [space.ready("FGAModel", "m")["modelId"]] == first == model_ids(space)


def test_reverting_writes_the_old_content_again(space):
    space.with_model()
    space.model(dsl=WIDER)
    space.ready("FGAModel", "m")
    space.model()
    live = space.ready("FGAModel", "m")["modelId"]
    assert len(model_ids(space)) == 3
    assert model_ids(space)[0] == live


def test_a_model_from_the_fga_cli_is_adopted(space, tmp_path):
    space.store()
    (tmp_path / "model.fga").write_text(MODEL)
    fga = [installed("fga"), "--api-url", space.openfga.url, "--store-id", space.store_id]
    written = space.cluster.run(*fga, "model", "write", "--file", tmp_path / "model.fga")
    space.model()
    written_id = json.loads(written.stdout)["authorization_model_id"]
    assert [space.ready("FGAModel", "m")["modelId"]] == [written_id] == model_ids(space)


def test_recreating_two_models_without_status_writes_nothing(space):
    def create():
        space.store()
        space.model("a")
        space.model("b", dsl=WIDER)
        return [space.ready("FGAModel", name)["modelId"] for name in "ab"]

    before = create()
    for kind, name in (("FGAModel", "a"), ("FGAModel", "b"), ("FGAStore", "s")):
        space.delete(kind, name)
    assert create() == before
    assert sorted(model_ids(space)) == sorted(before)
    space.until("FGAModel", "a", lambda model: "newerModelId" not in model["status"])


def test_a_lost_reply_writes_one_model(space, proxy):
    proxy.fail(LOST_REPLY, lambda c: c.method == "POST" and c.path.endswith("models"), times=1)
    space.with_model(server={"url": proxy.url})
    assert len(model_ids(space)) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("define member:", "define member", ["spec.dsl:6:19", "define member [user]"]),
        ("define member: [user]", "define member: [usr]", ["OpenFGA answered", "spec.dsl:6:21"]),
        ("used < max", "used < missing", ["undeclared reference to 'missing'"]),
        ("used: int", "used: list", ["list<string>"]),
    ],
)
def test_a_broken_edit_leaves_the_last_good_model(space, old, new, words):
    space.with_model()
    good = model_ids(space)
    space.model(dsl=MODEL.replace(old, new))
    assert [space.reason("FGAModel", "m", "ModelInvalid", *words)["modelId"]] == good
    assert space.is_stalled("FGAModel", "m")
    space.tuples("t", "user:a viewer doc:1")
    assert [space.ready("FGATuple", "t")["modelId"]] == good == model_ids(space)


def test_a_kustomize_config_map_is_a_source_and_its_edits_count(space, tmp_path):
    (tmp_path / "wiki").mkdir()
    (tmp_path / "core.fga").write_text(CORE)
    (tmp_path / "wiki" / "wiki.fga").write_text(WIKI)
    (tmp_path / "fga.mod").write_text("schema: '1.2'\ncontents: [core.fga, wiki/wiki.fga]\n")
    (tmp_path / "kustomization.yaml").write_text(
        "configMapGenerator:\n- name: model\n  files: [fga.mod, core.fga, wiki/wiki.fga]\n"
        "  options: {disableNameSuffixHash: true, labels: {fgaops.dev/watch: 'true'}}\n"
    )
    space.store()
    space.model(configMapRef={"name": "model", "key": "fga.mod"})
    space.reason("FGAModel", "m", "SourceNotFound")
    space.kubectl("apply", "-k", tmp_path)
    first = space.ready("FGAModel", "m")
    space.model("inline", modules=[{"file": "a.fga", "dsl": CORE}, {"file": "b.fga", "dsl": WIKI}])
    assert space.ready("FGAModel", "inline")["modelId"] == first["modelId"]
    space.patch("ConfigMap", "model", data={"wiki.fga": WIKI.replace("[user]", "[user")})
    space.reason("FGAModel", "m", "ModelInvalid", "wiki/wiki.fga:")
    assert not space.is_stalled("FGAModel", "m")
    space.patch("ConfigMap", "model", data={"wiki.fga": WIKI + "type page\n"})
    assert space.ready("FGAModel", "m")["digest"] != first["digest"]


def test_someone_elses_later_model_is_reported_and_ours_stays_pinned(space):
    space.with_model()
    [ours] = model_ids(space)
    foreign = {"schema_version": "1.1", "type_definitions": [{"type": "user"}]}
    newer = space.openfga.post(f"/stores/{space.store_id}/authorization-models", foreign)
    status = space.ready("FGAModel", "m", newer["authorization_model_id"])
    assert (status["modelId"], status["newerModelId"]) == (ours, newer["authorization_model_id"])
    assert ours in space.event("ModelSuperseded")
    space.tuples("t", "user:a viewer doc:1")
    assert space.ready("FGATuple", "t")["modelId"] == ours


def test_revisions_record_content_and_labels_and_are_bounded(space):
    space.store()
    for sha, dsl in (("aaa", MODEL), ("bbb", MODEL), ("ccc", WIDER)):
        space.model(dsl=dsl, labels={"git-sha": sha}, metadata={"n": 1}, revisionHistoryLimit=2)
        status = space.ready("FGAModel", "m")
    relabelled, widened = (revision["spec"] for revision in space.list("FGAModelRevision"))
    assert relabelled["changes"] == ["set label git-sha=bbb"]
    assert widened["changes"] == ["added type folder", "set label git-sha=ccc"]
    assert (widened["revision"], widened["modelId"], widened["metadata"]) == (
        3,
        status["modelId"],
        {"n": 1},
    )
    assert (
        relabelled["modelId"]
        in space.kubectl("get", "fgamodelrevisions", "-l", "git-sha=bbb").stdout
    )
    edit = '{"spec": {"modelId": "other"}}'
    refused = space.kubectl("patch", "fgamr", "m-3", "--type=merge", "-p", edit, check=False)
    assert "immutable" in refused.stderr
    space.delete("FGAModelRevision", "m-3", wait=False)
    space.until("FGAModelRevision", "m-3", lambda revision: revision["spec"] == widened)
    space.delete("FGAModel", "m")
    wait_for(lambda: space.list("FGAModelRevision") == [], 60)


def test_labels_are_mirrored_without_fighting_the_user(space):
    def apply(**labels):
        spec = {"storeRef": {"name": "s"}, "dsl": MODEL, "labels": labels}
        space.apply("FGAModel", "m", {"tier": "mine"}, spec=spec)
        space.ready("FGAModel", "m")
        return space.get("FGAModel", "m")["metadata"]["labels"]

    space.store()
    mirrored = apply(team="  platform ", tier="theirs", owner="a@example.com")
    assert mirrored == {"team": "platform", "tier": "mine"}
    model_id = space.status("FGAModel", "m")["modelId"]
    assert model_id in space.kubectl("get", "fgamodels", "-l", "team=platform").stdout
    assert apply() == {"tier": "mine"}


def test_the_published_config_map_follows_the_ids(space):
    space.model(publish={"configMapName": "ids", "annotations": {"a": "b"}})
    space.reason("FGAModel", "m", "StoreNotFound")
    assert space.get("ConfigMap", "ids") is None
    space.store()
    status = space.ready("FGAModel", "m")
    published = space.get("ConfigMap", "ids")
    assert published["data"] == {
        "FGA_API_URL": space.openfga.url,
        "FGA_STORE_ID": status["storeId"],
        "FGA_MODEL_ID": status["modelId"],
    }
    space.model(publish={"configMapName": "ids", "annotations": {"a": "b"}}, labels={"x": "y"})
    space.ready("FGAModel", "m")
    assert space.get("ConfigMap", "ids") == published

    space.model(publish={"configMapName": "ids"}, dsl="broken")
    space.reason("FGAModel", "m", "ModelInvalid")
    space.patch("ConfigMap", "ids", data={"FGA_MODEL_ID": "x"}, metadata={"labels": None})
    restored = space.until("ConfigMap", "ids", lambda found: found["data"] == published["data"])
    assert "a" not in restored["metadata"]["annotations"]

    space.model(publish={"configMapName": "renamed"}, dsl=WIDER)
    new_id = space.ready("FGAModel", "m")["modelId"]
    assert space.get("ConfigMap", "renamed")["data"]["FGA_MODEL_ID"] == new_id
    assert space.get("ConfigMap", "ids") is None


def test_someone_elses_config_map_is_never_overwritten(space):
    theirs = space.config_map("ids", {"precious": "data"}, labels={})
    space.store()
    space.model(publish={"configMapName": "ids"})
    space.reason("FGAModel", "m", "PublishConflict")
    assert space.get("ConfigMap", "ids") == theirs
    space.delete("ConfigMap", "ids", wait=False)
    space.ready("FGAModel", "m")


def test_metadata_keeps_its_types_and_its_event_names_only_keys(space):
    notes = {"seats": 50, "ratio": 3.14, "trial": False, "text": "50", "account": "acct_old"}
    space.store(metadata=notes)
    space.ready("FGAStore", "s")
    assert json.dumps(space.get("FGAStore", "s")["spec"]["metadata"]) == json.dumps(
        notes, sort_keys=True
    )
    space.store(metadata=notes | {"seats": "50", "account": "acct_new"})
    assert space.event("MetadataChanged") == "changed keys: account, seats"


def test_rules_that_the_cluster_let_through_stall_the_resource(space):
    space.with_model()
    spec = {"storeRef": {"name": "s"}, "dsl": WIDER}
    space.apply("FGAModel", "m", {"openfga.dev/x": "y"}, spec=spec)
    space.reason("FGAModel", "m", "InvalidLabels", "reserved")
    space.tuples("t", "user:a viewer doc:1", metadata={"nested": {"a": 1}})
    space.reason("FGATuple", "t", "InvalidMetadata", "nested")
    assert space.is_stalled("FGATuple", "t")
    assert (len(model_ids(space)), space.stored()) == (1, {})
