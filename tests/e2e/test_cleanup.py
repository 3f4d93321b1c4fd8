"""`fgaops tuples`, with the fga CLI as its reader."""

import subprocess

import pytest

from testbed.processes import clean_environment
from testbed.programs import installed
from tests.e2e.space import entry
from tests.e2e.test_migration import ANNE, BOB, EVE, OLD, both, new, rename, set_up


def listed(space, *flags):
    result = space.command("tuples", *flags)
    assert result.exit_code == 0, result.output
    return sorted(result.stdout.splitlines()), result.stderr


@pytest.mark.parametrize("form", ["json", "jsonl", "csv"])
def test_fga_deletes_what_is_stranded(space, tmp_path, form):
    odd = ['user:=é,"x viewer doc:a/b', "user:* viewer doc:1", "team:a#member viewer doc:1"]
    set_up(space, entry(ANNE, max=3), *odd, "user:a member team:a")
    space.model(dsl=new(OLD), drainPeriod="0s")
    space.ready("FGAModel", "m", "strands 4")
    before = space.openfga.changes(space.store_id)
    file = tmp_path / f"stranded.{form}"
    file.write_text(space.command("tuples", "--stranded", "-o", form).stdout, "utf-8")
    assert space.openfga.changes(space.store_id) == before
    command = [installed("fga"), "tuple", "delete", f"--file={file}"]
    command += [f"--api-url={space.openfga.url}", f"--store-id={space.store_id}"]
    subprocess.run(command, check=True, capture_output=True, env=clean_environment(tmp_path))
    assert set(space.stored()) == {"user:a member team:a"}
    assert space.command("tuples", "--stranded", "-o", "json").stdout == "[]\n"


def test_a_leavers_blocks_and_declared_tuples_are_left_out(space):
    space.store()
    space.model(dsl=OLD.replace("blocked: [user]", "blocked: [user, team#member]"))
    space.tuples("t", declared := "user:eve viewer doc:9")
    space.ready("FGATuple", "t")
    free = ["user:eve member team:good", "user:eve viewer doc:1"]
    blocks = [EVE, "user:eve member team:bad"]
    teams = ["team:bad#member blocked doc:2", "team:good#member viewer doc:2"]
    space.openfga.write(space.store_id, *free, *blocks, *teams, "user:evelyn viewer doc:1")
    lines, said = listed(space, "--naming", "user:eve")
    assert lines == free
    assert "Left out 2 tuples that can block; --all lists them" in said
    assert "Left out 1 tuple that an FGATuple declares" in said
    assert listed(space, "--naming=user:eve", "--all") == (sorted([*free, *blocks, declared]), "")
    assert listed(space, "--naming=team:good")[0] == [teams[1], free[0]]
    assert space.command("tuples", "--naming=eve").exit_code == 2


def test_what_a_drain_or_a_migration_needs_is_not_offered(space, new_space):
    set_up(space, ANNE, BOB)
    rename(space)
    space.ready("FGAModel", "m", "Mirroring")
    lines, said = listed(space, "--stranded", "--all")
    assert (lines, "2 tuples that are being migrated" in said) == ([], True)
    assert listed(space, "--naming=user:bob")[0] == sorted(both(BOB))

    other = set_up(new_space(), ANNE)
    rename(other, applicationTuples="Leave")
    other.ready("FGAModel", "m", "strands 1")
    lines, said = listed(other, "--stranded")
    assert (lines, "1 tuple that another live or draining model reads" in said) == ([], True)
    assert listed(other, "--stranded", "--all")[0] == [ANNE]
