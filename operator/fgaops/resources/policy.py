"""Generates the admission policy for the rules that a CRD cannot state."""

from fgaops.language.documents import Json
from fgaops.resources import labels
from fgaops.resources.names import GROUP, Kind

_API_VERSION = "admissionregistration.k8s.io/v1"
_CHECKED = (
    ("metadata.labels", "labels", labels.OBJECT_LABEL_RULES),
    ("spec.metadata", "notes", labels.METADATA_RULES),
)


def admission_policy(name: str = GROUP) -> list[Json]:
    spec = {
        "failurePolicy": "Fail",
        "matchConstraints": {
            "resourceRules": [
                {
                    "apiGroups": [GROUP],
                    "apiVersions": ["*"],
                    "operations": ["CREATE", "UPDATE"],
                    "resources": [kind.plural for kind in Kind if kind.is_ours],
                }
            ]
        },
        "matchConditions": [
            {"name": "not-being-deleted", "expression": "!has(object.metadata.deletionTimestamp)"}
        ],
        "variables": [
            variable for field, alias, _ in _CHECKED for variable in _variables(field, alias)
        ],
        "validations": [
            *(
                {
                    # What was admitted earlier must not block an update that leaves it alone.
                    "expression": f"variables.{alias}Unchanged || "
                    + rule.cel.replace("self", f"variables.{alias}"),
                    "message": f"{field}: {rule.message}",
                }
                for field, alias, rules in _CHECKED
                for rule in rules
            ),
            {
                "expression": f"variables.notesUnchanged || oldObject == null"
                f" || request.kind.kind != '{Kind.REVISION}'",
                "message": "a revision is immutable",
            },
        ],
    }
    binding = {"policyName": name, "validationActions": ["Deny"]}
    return [
        {"apiVersion": _API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": body}
        for kind, body in (
            ("ValidatingAdmissionPolicy", spec),
            ("ValidatingAdmissionPolicyBinding", binding),
        )
    ]


def _variables(field: str, alias: str) -> list[Json]:
    def read(root: str) -> str:
        value = f"dyn({root}).?{field.replace('.', '.?')}.orValue(null)"
        return f"({value} == null ? dyn({{}}) : {value})"

    unchanged = f"oldObject != null && {read('oldObject')} == variables.{alias}"
    return [
        {"name": alias, "expression": read("object")},
        {"name": f"{alias}Unchanged", "expression": unchanged},
    ]
