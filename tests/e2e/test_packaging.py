"""What the Dockerfile does, without an engine; and the demo."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import zipfile

import psutil
import pytest
import yaml

from testbed.cluster import ROOT
from testbed.processes import wait_for
from testbed.programs import installed


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    """Only the files that the Dockerfile copies."""
    folder = tmp_path_factory.mktemp("context")
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        if line.startswith("COPY") and "--from" not in line:
            for name in line.split()[1:-1]:
                (folder / name).parent.mkdir(exist_ok=True)
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                    ROOT / name, folder / name
                )
    return folder


def test_the_dockerfile_passes_its_linter():
    assert run(installed("hadolint"), ROOT / "Dockerfile") == ""


def test_the_locked_install_runs_the_main_job(context, tmp_path, lone, start_operator):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python"
    program = tmp_path / "venv/bin/fgaops"
    run(
        *pip,
        "install",
        "--no-compile",
        "--require-hashes",
        "-r",
        context / "requirements/runtime.txt",
    )
    run(*pip[:3], "wheel", "--no-deps", "-w", tmp_path, context)
    [wheel] = tmp_path.glob("*.whl")
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {
        "fgaops"
    }
    run(*pip, "install", wheel, "--no-index")

    start_operator(program=program)
    lone.apply_and_wait(ROOT / "examples" / "quickstart")
    assert lone.openfga.check(
        lone.status("FGAStore", "docs")["storeId"], "user:anne viewer document:roadmap"
    )
    committed = [yaml.safe_load(path.read_text()) for path in (ROOT / "crds").iterdir()]
    printed = list(yaml.safe_load_all(run(tmp_path / "venv/bin/kubectl-fga", "crds")))
    assert sorted(map(str, printed)) == sorted(map(str, committed))


def test_it_installs_from_a_git_url(context, tmp_path):
    git = ["git", "-C", context, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run(*git, *step)
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--target",
        tmp_path,
        f"git+file://{context}",
    )
    paths = {"PYTHONPATH": f"{tmp_path}:{sysconfig.get_path('purelib')}"}  # -S hides the checkout
    printed = run(
        sys.executable,
        "-S",
        "-m",
        "fgaops",
        "validate",
        "-f",
        ROOT / "examples",
        env=paths,
        cwd=tmp_path,
    )
    assert printed.endswith("0 errors\n")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_works_and_leaves_no_process(ending, tmp_path):
    log, environment = tmp_path / "log", os.environ | {"TMPDIR": str(tmp_path)}
    with log.open("w") as output:
        demo = subprocess.Popen(
            [sys.executable, "-m", "testbed.demo", "--keep"],
            cwd=ROOT,
            stdout=output,
            env=environment,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),  # noqa: PLW1509
        )
    try:
        wait_for(lambda: "kubectl edit" in log.read_text() or demo.poll() is not None, 120)
        children = psutil.Process(demo.pid).children(recursive=True)
    finally:
        demo.send_signal(ending)
        demo.wait(60)
    assert "user:anne viewer document:roadmap: allowed" in log.read_text()
    assert "user:bob editor document:roadmap: denied" in log.read_text()
    assert len(children) == 4
    wait_for(lambda: not any(map(is_running, children)))


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
