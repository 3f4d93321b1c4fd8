import json
import random

import pytest

from fgaops.language.changes import describe_changes, may_strand_tuples
from fgaops.language.compiler import compile_dsl, compile_modules
from fgaops.language.graph import as_dot, as_mermaid
from fgaops.language.jsonmodel import compile_json
from fgaops.language.model import Model, direct_first, operands
from fgaops.language.printer import as_dsl
from fgaops.language.semantics import check_semantics
from fgaops.language.source import Source, SourceError
from tests.language.judge import fga

DSL = """\
model
  schema 1.1
type user
type doc
  relations
    define parent: [doc]
    define editor: [user with office]
    define viewer: [user, user:*] or editor or viewer from parent
condition office(ip: ipaddress, ranges: list<string>) {
  ranges.exists(r, ip.in_cidr(r))
}
"""


def compiled(content):
    return compile_dsl(Source.of("m.fga", content))


def random_model(dice):
    types, relations = ["user", "a-b", "c/d", "model"], ["r0", "r_1", "type", "r.3"]

    def restriction():
        form = dice.choice(["", "", ":*", f"#{dice.choice(relations)}"])
        return (
            dice.choice(types[1:] if "#" in form else types)
            + form
            + dice.choice(["", "", " with cond"])
        )

    def operand(depth, earlier):
        if depth and dice.random() < 0.3:
            return f"({expression(depth - 1, earlier, direct=False)})"
        return dice.choice([*earlier, f"{dice.choice(relations)} from parent"])

    def expression(depth, earlier, direct):
        operator = dice.choice([" or ", " or ", " or ", " and ", " but not "])
        listed = ", ".join(sorted({restriction() for _ in range(2)} | {"user"}))
        first = f"[{listed}]" if direct else operand(depth, earlier)
        return operator.join([first, *(operand(depth, earlier) for _ in range(dice.randint(0, 1)))])

    lines = ["model", "  schema 1.1", "type user # a comment"]
    for name in types[1:]:
        lines += [f"type {name}", "  relations", f"    define parent: [{dice.choice(types[1:])}]"]
        for index, relation in enumerate(relations):
            earlier = ["parent", *relations[:index]]
            lines.append(f"    define {relation}: {expression(2, earlier, dice.random() < 0.9)}")
    return "\n".join(
        [*lines, 'condition cond(x: map<int>, y: string) { x["a#b"] > 1 && y != "}" }', ""]
    )


@pytest.mark.parametrize("seed", range(30))
def test_random_models_compile_and_validate_as_with_the_fga_cli(seed, tmp_path):
    text, file = random_model(random.Random(seed)), tmp_path / "m.fga"
    file.write_text(text)
    ours = compiled(text)
    assert (
        ours.model.json
        == Model.of(json.loads(fga("model", "transform", "--file", file).stdout)).json
    )
    assert (not check_semantics(ours)) == (fga("model", "validate", "--file", file).returncode == 0)
    assert compiled(as_dsl(ours.model)).model.digest == ours.model.digest


@pytest.mark.parametrize("seed", range(30))
def test_the_digest_orders_operands_as_the_printer_does(seed):
    dice = random.Random(seed)

    def rewrite(depth):
        if not depth or dice.random() < 0.3:
            return dice.choice(
                [{"this": {}}, *({"computedUserset": {"relation": r}} for r in "ab")]
            )
        if (operator := dice.choice(["union", "intersection", "difference"])) == "difference":
            return {operator: {"base": rewrite(depth - 1), "subtract": rewrite(depth - 1)}}
        return {operator: {"child": [rewrite(depth - 1) for _ in range(3)]}}

    def shape(rule, order):
        return [shape(child, order) for child in order(rule)] or rule

    relations = {name: rewrite(3) for name in "rstu"}
    [doc] = Model({"type_definitions": [{"relations": relations}]}).essence()["type_definitions"]
    for name, rule in relations.items():
        assert shape(doc["relations"][name], operands) == shape(rule, direct_first)


@pytest.mark.parametrize(
    "content",
    [
        DSL.encode("utf-8-sig"),
        DSL.replace("\n", "\r\n").encode("utf-16"),
        DSL.replace("type doc", "\t# it's {odd}!\ntype doc") + "\t# the end",
        DSL.replace(
            "(ip: ipaddress, ranges: list<string>)",
            "(\n  ip: ipaddress,\n  ranges: list<string>\n)",
        ),
        DSL.replace("type user\n", "").replace("condition", "type user\ncondition"),
        DSL.replace("(r, ip", "(r,\n      ip"),
    ],
)
def test_spelling_does_not_change_the_digest(content):
    assert compiled(content).model.digest == compiled(DSL).model.digest


@pytest.mark.parametrize(
    ("old", "new", "line", "column", "words"),
    [
        ("list<string>", "list", 9, 41, "list<string>"),
        ("or editor or", "or editor and", 8, 45, "parenthes"),
        ("define parent:", "define parent", 6, 19, "':'"),
        ("define editor", "define parent", 7, 12, "already defined"),
    ],
)
def test_errors_name_the_place_and_show_the_line(old, new, line, column, words):
    text = DSL.replace(old, new)
    with pytest.raises(SourceError) as raised:
        compiled(text)
    [mistake] = raised.value.mistakes
    assert (mistake.file, mistake.line, mistake.column) == ("m.fga", line, column)
    assert words in mistake.message
    assert mistake.excerpt == text.split("\n")[line - 1].strip()


def test_damaged_text_is_refused_or_compiled_but_never_crashes():
    dice, refused = random.Random(1), 0
    for _ in range(500):
        at = dice.randrange(len(DSL))
        text = (
            DSL[:at]
            + dice.choice(["", "(", "]", "#", "\n", '"', "\0", "{", "é"])
            + DSL[at + dice.randrange(9) :]
        )
        try:
            check_semantics(compiled(text))
        except SourceError as error:
            refused += 1
            assert 1 <= error.mistakes[0].line <= text.count("\n") + 1  # noqa: PT017
    assert refused > 100


def test_an_extension_may_come_before_its_type():
    extension = Source("b.v2.fga", "module b\nextend type doc\n  relations\n    define x: [doc]\n")
    model = compile_modules([extension, Source("a.fga", "module a\ntype doc\n")]).model
    origin = model.json["type_definitions"][0]["metadata"]["relations"]["x"]
    assert (origin["module"], origin["source_info"]) == ("b", {"file": "b_v2.fga"})


def test_an_unknown_json_key_is_an_error():
    text = json.dumps(compiled(DSL).model.json, indent=1).replace('"condition"', '"conditon"')
    with pytest.raises(
        SourceError, match="conditon: unknown key; did you mean 'condition'"
    ) as raised:
        compile_json(Source("m.json", text))
    assert "conditon" in raised.value.mistakes[0].excerpt


@pytest.mark.parametrize(
    ("old", "new", "change", "strands"),
    [
        ("type user", "type user\ntype team", "added type team", False),
        (" or editor", "", "changed relation doc#viewer", False),
        (", user:*", "", "changed relation doc#viewer", True),
        ("list<string>", "list<int>", "changed condition office", True),
    ],
)
def test_changes(old, new, change, strands):
    before, after = compiled(DSL).model, compiled(DSL.replace(old, new)).model
    [described] = describe_changes(before, after)
    assert described.startswith(change)
    assert may_strand_tuples(before, after) == strands


def test_graphs_draw_each_way_that_access_flows():
    model = compiled(DSL).model
    assert as_mermaid(model).count("-->") == as_dot(model).count("->") == 6
    assert '"doc#editor" -> "doc#viewer"' in as_dot(model)
