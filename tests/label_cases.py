"""Judged by the operator's rules and by the API server's, which must agree."""

GOOD_LABELS = [
    {"app.example.com/component": "auth-service"},
    {"owner": "team-email@company.com", "last-updated": "2024-01-15T10:30:00Z"},
    {"team": "  platform ", " tier ": "", " ": "dropped"},
    {"long": "é" * 253, "k" * 63: " " + "v" * 253},
    {f"k{n}": "v" for n in range(64)},
    {"app.kubernetes.io/name": "shop", "notk8s.io/x": "y", "x.openfga.dev/y": "z"},
]
BAD_LABELS = [
    ({"k" * 64: "v"}, "1-63"),
    ({f"k{n}": "v" for n in range(65)}, "64"),
    ({"a": "two\nlines"}, "control characters"),
    ({"a": "v" * 254}, "253"),
    ({"-a": "v"}, "starts and ends"),
    ({"a/b/c": "v"}, "at most one '/'"),
    ({"Team": "v"}, "lower-case"),
    ({"openfga.dev/x": "v"}, "reserved"),
    ({"K8s.io/x": "v"}, "reserved"),
    ({" kubernetes.io/x": "v"}, "reserved"),
    ({"fgaops.dev/x": "v"}, "reserved"),
    ({"a": "1", " a": "2"}, "same once trimmed"),
    ({f"k{n}": "𝄞" * 253 for n in range(33)}, "32 KiB"),
]
GOOD_METADATA = [
    {"seats": 50, "ratio": 3.14, "is_trial": False, "Text": "50", "a.b/c_d": "x" * 500},
    {f"k{n}": n for n in range(64)},
]
BAD_METADATA = [
    ({"a": {"b": 1}}, "never a list or a map"),
    ({"a": [1]}, "never a list or a map"),
    ({"a": "x" * 501}, "500"),
    ({"k" * 101: 1}, "1-100"),
    ({"a b": 1}, "1-100"),
    ({"OpenFGA.dev/x": 1}, "reserved"),
    ({f"k{n}": n for n in range(65)}, "64"),
]
