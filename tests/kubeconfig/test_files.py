"""Which files are read and how they merge, compared with kubectl."""

import json
import os

import pytest
import yaml

from fgaops.cluster import pod
from fgaops.cluster.credentials import Loader, Login
from tests.kubeconfig.desk import SECRET


def who(call):
    return call["authorization"][0].removeprefix("Bearer "), call["path"].split("/")[-2]


def test_the_first_file_wins_and_missing_ones_are_passed_over(desk, monkeypatch):
    a = desk.save(desk.config({"token": "a"}, name="a", namespace="of-a"), "a")
    b = desk.save(desk.config({"token": "b"}, name="b"), "b")
    rival = desk.save(desk.config({"token": "rival", "as": "root"}, name="a"), "rival")
    empty = desk.save("", "empty")
    monkeypatch.setenv("KUBECONFIG", f":missing:{empty}:{a}:{a}:{rival}:{b}")
    assert desk.agreed() == {
        "authorization": ["Bearer a"],
        "path": "/api/v1/namespaces/of-a/configmaps",
    }
    assert who(desk.agreed(context="b")) == ("b", "default")
    assert who(desk.agreed(kubeconfig=str(b))) == ("b", "default")
    desk.refused("'c'", "choose among a, b", context="c")
    desk.refused("missing", "No such file", kubeconfig="missing")


def test_a_path_is_relative_to_the_file_that_names_it(desk, monkeypatch):
    config = desk.config({"tokenFile": "token"}, {"certificate-authority": "../ca.crt"})
    desk.save({"users": config.pop("users")}, "users/config")
    desk.save("from-file\n", "users/token")
    desk.save(config, "clusters/config")
    monkeypatch.setenv("KUBECONFIG", "../clusters/config:../users/config")
    assert who(desk.agreed()) == ("from-file", "default")


def test_the_home_folders_file_is_the_default_and_comes_before_a_pods_account(desk, monkeypatch):
    monkeypatch.delenv("KUBECONFIG")
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(desk.witness.port))
    monkeypatch.setattr(pod, "ACCOUNT", desk.folder)
    desk.save("of-pod", "token")
    desk.save("ops\n", "namespace")
    assert who(desk.call_of_fgaops()) == ("of-pod", "ops")
    desk.save(desk.config(namespace="home"), ".kube/config")
    assert who(desk.agreed()) == (SECRET, "home")


def test_no_kubeconfig_is_said(desk):
    with pytest.raises(Exception, match=r"there is no kubeconfig \(set KUBECONFIG"):
        desk.call_of_fgaops()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_read_like_others(desk, encoding):
    text = yaml.safe_dump(desk.config()).replace("\n", "\r\n")
    (desk.folder / "kubeconfig").write_bytes(text.encode(encoding))
    assert who(desk.agreed()) == (SECRET, "default")


def test_loose_forms_that_kubectl_takes(desk):
    desk.save(json.dumps(desk.config(), indent="\t"))
    assert who(desk.agreed()) == (SECRET, "default")
    config = desk.config({"token": "DATE", "exec": None, "unknown": 1}, namespace=None)
    text = yaml.safe_dump(config).replace("DATE", "2026-01-02")
    desk.save(f"current-context: overruled\n{text}---\ncurrent-context: ignored\n")
    assert who(desk.agreed()) == ("2026-01-02", "default")


def test_a_pipe_is_read_once(desk, caplog):
    reading, writing = os.pipe()
    os.write(writing, json.dumps(desk.config()).encode())
    os.close(writing)
    loader = Loader(Login(f"/dev/fd/{reading}"))
    assert loader.load() == loader.reload(was_refused=True)
    assert caplog.text == ""
    os.close(reading)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"users:\n- user:\n    token: *{SECRET}\n", "kubeconfig:3:12: invalid YAML"),
        (f"users:\n- user:\n    token: [{SECRET}]\n", "users[0].user.token: it must be"),
        (f"users:\n- user:\n    client-key-data: {SECRET}AA!\n", "key-data: it must be base64"),
        ("users: [{name: a}, {name: a}]", "user 'a' appears twice"),
        (SECRET, "it must be a mapping"),
        ("kind: Pod", "kind: it must be 'Config'"),
    ],
)
def test_a_broken_file_is_named_even_if_another_would_do(desk, monkeypatch, text, words):
    good = desk.save(desk.config(), "good")
    monkeypatch.setenv("KUBECONFIG", f"{good}:{desk.save(text)}")
    desk.refused(words)


def test_a_context_needs_its_cluster_and_its_user(desk):
    desk.save(desk.config() | {"users": []})
    desk.refused("context 'main': there is no user 'main'")
    desk.save(desk.config() | {"clusters": [{"name": "other"}]})
    with pytest.raises(Exception, match="no cluster 'main'; choose among other"):
        desk.call_of_fgaops()
