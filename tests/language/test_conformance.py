"""The compiler against openfga/language's own test data."""

import json

import pytest
import yaml

from fgaops.language.compiler import compile_dsl, compile_modules
from fgaops.language.documents import read_yaml
from fgaops.language.jsonmodel import compile_json
from fgaops.language.model import Model
from fgaops.language.modelfiles import module_paths
from fgaops.language.printer import as_dsl, as_modules
from fgaops.language.semantics import check_semantics
from fgaops.language.source import Source, SourceError
from tests.public_data import DATA, needs_public_data

pytestmark = needs_public_data
LANGUAGE = DATA / "language"


def cases(name):
    path = LANGUAGE / name
    loaded = yaml.safe_load(path.read_text()) if path.exists() else []
    return pytest.mark.parametrize("case", loaded, ids=lambda case: case["name"][:50])


def folders(pattern):
    found = sorted(path.parent for path in LANGUAGE.glob(pattern))
    return pytest.mark.parametrize("folder", found, ids=lambda folder: folder.name)


def read(path):
    return Source.of(path.name, path.read_bytes())


def expected_model(folder):
    return Model.of(json.loads((folder / "authorization-model.json").read_text()))


def accepts(action):
    try:
        action()
    except SourceError:
        return False
    return True


@folders("transformer/*/authorization-model.fga")
def test_dsl_compiles_to_the_expected_json_and_back(folder):
    expected = expected_model(folder)
    assert compile_dsl(read(folder / "authorization-model.fga")).model.json == expected.json
    assert compile_json(read(folder / "authorization-model.json")).model.json == expected.json
    assert as_dsl(expected) is not None


@cases("dsl-syntax-validation-cases.yaml")
def test_syntax_is_accepted_or_rejected_as_upstream(case):
    source = Source.of("model.fga", case["dsl"])
    assert accepts(lambda: compile_dsl(source)) == (not case.get("expected_errors"))


@folders("transformer-module/*/module")
def test_modules_merge_or_fail_as_upstream(folder):
    sources = [read(path) for path in sorted((folder / "module").glob("*.fga"))]
    if (folder / "expected_errors.json").exists():
        assert not accepts(lambda: compile_modules(sources)) or check_semantics(
            compile_modules(sources)
        )
        return
    compiled = compile_modules(sources)
    assert compiled.model.json == expected_model(folder).json
    assert check_semantics(compiled) == []


@folders("transformer-module/*/authorization-model.json")
def test_models_print_as_modules_if_every_type_is_in_one(folder):
    model = expected_model(folder)
    modular = all("module" in d.get("metadata", {}) for d in model.json["type_definitions"])
    assert (as_modules(model) is not None) == modular


@cases("fga-mod-transformer-cases.yaml")
def test_fga_mod_is_read_as_upstream(case):
    document = read_yaml(Source.of("fga.mod", case["modFile"]))
    if "json" in case:
        listed = json.loads(case["json"])["contents"]["value"]
        assert module_paths(document) == [entry["value"] for entry in listed]
        return
    with pytest.raises(SourceError) as raised:
        module_paths(document)
    assert [mistake.line - 1 for mistake in raised.value.mistakes] == [
        error["line"]["start"] for error in case["expected_errors"]
    ]


@cases("json-syntax-transformer-validation-cases.yaml")
def test_json_prints_as_dsl_only_where_dsl_can_say_it(case):
    model = compile_json(Source.of("model.json", case["json"])).model
    assert (as_dsl(model) is not None) == case.get("valid", True)
