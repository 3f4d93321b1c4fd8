import json

from tests.e2e.space import entry

A, B = (f"user:{name} viewer doc:1" for name in "ab")


def test_the_audit_trail_has_a_line_for_each_change(lone, start_operator):
    operator = start_operator("--audit-log")
    lone.with_model().tuples("t", entry(A, max=424242))
    lone.ready("FGATuple", "t")
    lone.openfga.delete(lone.store_id, A)
    lone.event("DriftRepaired")
    lone.tuples("t", B)
    lone.ready("FGATuple", "t")
    lone.delete("FGATuple", "t")
    text = operator.log.read_text()
    lines = [json.loads(line) for line in text.splitlines() if line.startswith("{")]
    assert sorted((e["generation"], e["action"], e["cause"], e.get("user", "")) for e in lines) == [
        (1, "granted", "declared", "user:a"),
        (1, "published", "declared", ""),
        (1, "repaired", "drift", "user:a"),
        (2, "granted", "declared", "user:b"),
        (2, "revoked", "dropped", "user:a"),
        (3, "revoked", "deleted", "user:b"),
    ]
    assert {(e["store"], e["storeId"]) for e in lines} == {(f"{lone.name}/s", lone.store_id)}
    assert lines[1]["resource"] == f"FGATuple {lone.name}/t"
    assert "424242" not in text
