"""docs/tutorial.md, command by command."""

import re
import shlex

import yaml

from testbed.cluster import ROOT
from testbed.programs import HELM, installed

PAGE = (ROOT / "docs" / "tutorial.md").read_text()
_UPGRADE = re.search("^helm (.*)", (ROOT / "docs" / "upgrading.md").read_text(), re.MULTILINE)[1]
_NEEDS_A_NODE = re.compile("^docker |^pip |rollout status|port-forward")


def steps():
    """Each command, with the output that the page shows for it."""
    for kind, block in re.findall(r"```(sh|console)\n(.*?)```", PAGE, re.DOTALL):
        if kind == "sh":
            yield from ((line, None) for line in block.replace("\\\n", "").splitlines())
        else:
            yield block.removeprefix("$ ").split("\n", 1)


def words_of(output):
    return [re.sub(r"\b\d+s\b", "AGE", line).split() for line in output.splitlines()]


def test_the_tutorial(cluster, openfga, release, start_pod, monkeypatch):
    monkeypatch.chdir(ROOT)
    image, compared = release.values["image"], 0
    version = yaml.safe_load((release.chart / "Chart.yaml").read_text())["appVersion"]
    assert set(re.findall(r"fgaops:([\d.]+)", PAGE)) == {version}
    for command, shown in steps():
        if _NEEDS_A_NODE.search(command):
            continue
        local = re.sub(r"http://\S+:8080", openfga.url, command).replace(
            "registry.example.com/fgaops", "{repository},image.tag={tag}".format(**image)
        )
        program, *arguments = shlex.split(local)
        path = HELM.path() if program == "helm" else installed(program)
        done = cluster.run(path, *arguments, check=shown is None)
        if shown:
            assert words_of(done.stdout) == words_of(shown), done.stderr
            compared += 1
        if command.startswith("helm install"):
            cluster.wait_for_crds()
            cluster.run(path, *_UPGRADE.split())  # the pod then needs the values that it has kept
            operator = start_pod("fgaops").wait_until_ready()
        elif command.startswith("kubectl delete --ignore-not-found"):
            assert operator.terminate() == 0
    assert compared == 4
