from tests.e2e.space import entry


def valued(spelled, value):
    return entry(spelled) | {
        "condition": {"name": "attribute_value_set", "context": {"attribute_value": value}}
    }


def rule(name, target, key):
    relation = "applies_to_table" if target.startswith("table") else "applies_to_column"
    keyed = [valued(f"user:* uses_attribute_key attribute_filter_rule:{name}", key)] if key else []
    return [f"{target} {relation} attribute_filter_rule:{name}", *keyed]
