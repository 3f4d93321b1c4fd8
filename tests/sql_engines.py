"""What every engine must make of a filter. `run` gives the first cell of each row."""

from fgaops.gateway.rows.sql import is_among

WANTED = ["Isles", "O'Brien", "x') OR ('1'='1", "back\\", "Hà Nội", '"order"']
LOOKALIKES = ["isles", "Isles ", "Ísles", "OBrien", "back", "Ha Noi", "order"]


def _quoted(name, dialect):
    return f"`{name}`" if dialect == "mariadb" else f'"{name}"'


def assert_keywords_stay_names(run, dialect, words):
    keywords = sorted(word for word in {*words, "_utf8", "region"} if word.isidentifier())
    queries = [
        f"SELECT '{word}' FROM (SELECT 'a' AS {_quoted(word, dialect)} UNION SELECT 'b') AS t"
        f" WHERE {is_among(word, ['a'], dialect)}"
        for word in keywords
    ]
    assert len(keywords) > 400
    assert run(queries) == keywords


def assert_a_value_matches_itself_alone(run, dialect, setting, collation=""):
    text = {"mariadb": "x'{}'", "duckdb": "decode(unhex('{}'))"}.get(
        dialect, "convert_from(decode('{}', 'hex'), 'UTF8')"
    )
    rows = (f"({n}, {text.format(v.encode().hex())})" for n, v in enumerate(WANTED + LOOKALIKES))
    found = run(
        [
            f"CREATE TABLE t (id int, {_quoted('order', dialect)} varchar(50) {collation})",
            f"INSERT INTO t VALUES {', '.join(rows)}",
            setting,
            f"SELECT id FROM t WHERE {is_among('order', WANTED, dialect)} ORDER BY id",
        ]
    )
    assert found[-len(WANTED) :] == list(map(str, range(len(WANTED))))
