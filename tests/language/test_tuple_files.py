import json
import random

import pytest

from fgaops.language.source import Source, SourceError
from fgaops.language.tuplefiles import read_tuple_file
from fgaops.language.tuples import Condition, Declaration, Key

EXPECTED = [
    (Key("doc:2024-01-15", "viewer", "user:007"), None),
    (
        Key("doc:Zoë", "viewer", "team:no#member"),
        Condition("window", '{"n":1,"t":"2024-01-15T10:30:00Z"}'),
    ),
]
CSV = """\
user_type,user_id,user_relation,relation,object_type,object_id,condition_name,condition_context
user,007,,viewer,doc,2024-01-15,,
team,no,member,viewer,doc,Zoë,window,"{""t"": ""2024-01-15T10:30:00Z"", ""n"": 1.0}"
"""
YAML = """\
- user: user:007
  relation: viewer
  object: doc:2024-01-15
- user: team:no#member
  relation: viewer
  object: doc:Zoë
  condition:
    name: window
    context: {t: 2024-01-15T10:30:00Z, n: 1}
"""
ENTRIES = [
    {"user": "user:007", "relation": "viewer", "object": "doc:2024-01-15"},
    {
        "user": "team:no#member",
        "relation": "viewer",
        "object": "doc:Zoë",
        "condition": {"name": "window", "context": {"t": "2024-01-15T10:30:00Z", "n": 1}},
    },
]
FILES = {
    "t.csv": CSV,
    "t.yaml": YAML,
    "t.json": json.dumps(ENTRIES, indent=1),
    "t.jsonl": "\n".join(map(json.dumps, ENTRIES)),
}
HEADER = "user_type,user_id,relation,object_type,object_id\n"
NOTED = HEADER.replace("\n", ",note\n")


def read(name, content):
    return [row[:2] for row in read_tuple_file(Source.of(name, content))]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_format_as_people_save_it(name, encoding, newline):
    assert (
        read(name.upper(), (FILES[name] + "\n\n").replace("\n", newline).encode(encoding))
        == EXPECTED
    )


def test_a_spreadsheets_csv():
    text = (
        "sep=;\nObject ID ;Object Type; RELATION;User-Type;User_ID;Notes;\n;;;;;;\n"
        ' 2024-01-15 ; "doc";viewer;user;007;left in May;\n'
    )
    assert read("t.csv", text) == EXPECTED[:1]


@pytest.mark.parametrize(
    "content",
    [
        "Object,User,Relation\ndoc:2024-01-15,user:007,viewer\n",
        NOTED + 'user,007,viewer,doc,2024-01-15,"asked in May,\nand agreed, at last"\n',
        "Access list, as of May, by the platform team\n" + CSV[: CSV.index("team")],
        "Exported,2024-05-01,10:30,,\n" + CSV[: CSV.index("team")],
        (NOTED + "user,007,viewer,doc,2024-01-15,Zoë asked\n").encode("cp1252"),
        HEADER + "user,\u200e007\u200b,viewer,doc,2024-01-15\n\ufeff" + HEADER,
    ],
)
def test_ordinary_sheets_read_like_clean_ones(content):
    assert read("t.csv", content) == EXPECTED[:1]


def test_a_joiner_that_is_part_of_the_spelling_stays():
    name = "\u0645\u06cc\u200c\u062e"
    assert read("t.csv", f"{HEADER}user,{name},viewer,doc,1")[0][0].user == f"user:{name}"


def test_authzen_spellings_keep_ids_as_text():
    text = "- subject: {type: user, id: 007}\n  relation: viewer\n"
    text += "  resource: {type: doc, id: 2024-01-15}"
    assert read("t.yaml", text) == EXPECTED[:1]


@pytest.mark.parametrize(
    ("name", "content", "line", "words"),
    [
        ("t.csv", "", 1, "empty"),
        ("t.csv", HEADER + "user,a,viewer,doc,1\n\nuser,b,viewer\n", 4, "3 cells"),
        ("t.csv", HEADER + "user,a,viewer,doc,1,extra\n", 2, "no column"),
        ("t.csv", HEADER + "user,1.23457E+15,viewer,doc,1\n", 2, "rounded"),
        ("t.csv", HEADER + "user,1E+15,viewer,doc,1\n", 2, "rounded"),
        ("t.csv", "user,relation,object\nuser:a,viewer,doc:1E+15\n", 2, "rounded"),
        ("t.csv", CSV + "user,a,,viewer,doc,1,window\n", 4, "7 cells"),
        ("t.csv", "user,a,viewer,doc,1\n" + HEADER, 1, "unknown column"),
        ("t.csv", "user,user_relation,relation,object\n", 1, "not both"),
        ("t.csv", NOTED + 'user,a,viewer,doc,1,"why\nuser,b,viewer,doc,1,\n', 2, "its quote"),
        ("t.csv", HEADER + "user,an\u200bne,viewer,doc,1\n", 2, "invisible U.200B"),
        ("t.yaml", YAML.replace("user:007", "user:\u200d007"), 1, "invisible U.200D"),
        ("t.yaml", f"- &a {'x' * 100_000}\n" + "- *a\n" * 30_000, 169, "aliases expand"),
        ("t.csv", HEADER.replace("\n", ",conditon\n"), 1, "unknown column"),
        ("t.csv", (HEADER + "user,Zoë,viewer,doc,1").encode("cp1252"), 2, "save the file as UTF-8"),
        ("t.yaml", YAML.replace("condition:", "conditon:"), 4, "unknown key"),
        ("t.yaml", YAML + "  user: user:x\n", 10, "twice"),
        ("t.yaml", "[" * 100 + "]" * 100, 1, "nested"),
        ("t.json", '[\n{"user": "user:a"}\n]', 2, "needs relation and object"),
        ("t.jsonl", FILES["t.jsonl"] + "\n{", 3, "invalid JSON"),
        ("t.txt", CSV, 1, ".csv"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_give_the_line(name, content, line, words):
    with pytest.raises(SourceError, match=words) as raised:
        read(name, content)
    assert raised.value.mistakes[0].line == line


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_never_loses_a_condition(name):
    text, unconditional = FILES[name], (EXPECTED[1][0], None)
    last_row = text.index("window")
    for length in range(last_row + 1, len(text)):
        try:
            rows = read(name, text[:length])
        except SourceError:
            continue
        assert unconditional not in rows


@pytest.mark.parametrize("name", FILES)
def test_damaged_files_raise_nothing_but_source_errors(name):
    dice, text, refused = random.Random(2), FILES[name], 0
    for _ in range(400):
        at = dice.randrange(len(text))
        noise = dice.choice(
            ['"', ",", "\n", "{", "]", ": ", "\0", "*a", "1e999", "9" * 400, "\\ud800"]
        )
        try:
            read(name, text[:at] + noise + text[at + dice.randrange(6) :])
        except SourceError:
            refused += 1
    assert refused > 100


def test_a_malformed_condition_name_is_a_fault_of_its_row():
    rows = read_tuple_file(Source("t.csv", CSV.replace("window", "win\tdow")))
    [fault] = Declaration.of(rows).malformed
    assert (fault.position, fault.row.line, "condition's name" in fault.cause) == (1, 3, True)


def test_contexts_compare_as_on_the_server():
    def of(**fields):
        return Condition.of({"name": "c", **fields})

    assert of(context={"a": 1, "b": [2.0]}) == of(context={"b": [2], "a": 1.0})
    assert of(context={"a": True}) != of(context={"a": 1})
    assert of() == of(context={}) == of(context=None)
    assert of(context={"a": 2**53}) == of(context={"a": 2**53 + 1})


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2027-01-31T18:00:00Z", 1801418400),
        ("2027-01-31 19:00+01:00", 1801418400),
        ("2027-01-31 18:00:00 utc", 1801418400),
        ("", None),
        ("2027-01-31 18:00", "has no time zone"),
        ("2027-01-31", "has no time zone"),
        ("01/02/2027 18:00 UTC", "is ambiguous"),
        ("46418.75", "is ambiguous"),
        ("2027-02-30T18:00:00Z", "is no time"),
    ],
)
def test_an_expiry_is_one_moment_or_is_refused_by_name(cell, expected):
    source = Source("t.csv", f"user,relation,object,expires_at\nuser:a,viewer,doc:1,{cell}\n")
    if isinstance(expected, str):
        with pytest.raises(SourceError, match=f"t.csv:2:.*expires_at: '{cell}' {expected}"):
            read_tuple_file(source)
    else:
        assert [row.expires_at for row in read_tuple_file(source)] == [expected]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "user_type,user_id,relation,object_type,object_id,user_relation\nteam,a,r,doc,1",
            "5 cells",
        ),
        ("user,relation,object\nuser:1.23457e+17,r,doc:1", "rounded"),
        ("user,relation,object\nuser:1.00E15,r,doc:1", "rounded"),
        ("user,relation,object\nuser:é\u200d,r,doc:1", "invisible"),
        ("user,relation,object\nuser:a\ufe0f,r,doc:1", "invisible"),
        ("user,relation,object\nuser:007\u3164,r,doc:1", None),
        ('user_type,user_id,relation,object_type,object_id\nuser,="007",r,doc,1', None),
        ('user,relation,object,note\nuser:007,r,doc:1,"Approved by\nAnne, Bob, Carol"', None),
        ("Exported:,2024-01-15,10:30\nuser,relation,object\nuser:007,r,doc:1", None),
        (b"\xef\xbb\xbfuser,relation,object,note\nuser:007,r,doc:1,Zo\xeb", None),
    ],
)
def test_more_of_what_spreadsheets_do(text, expected):
    if expected:
        with pytest.raises(SourceError, match=expected):
            read_tuple_file(Source.of("t.csv", text))
    else:
        assert [str(r.key) for r in read_tuple_file(Source.of("t.csv", text))] == [
            "user:007 r doc:1"
        ]
