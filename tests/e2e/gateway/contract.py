"""Holds every answer that a test gets to the OpenAPI document."""

import re
from functools import cache

from jsonschema import Draft202012Validator

from fgaops.gateway.openapi import document


def validate(value, schema):
    Draft202012Validator(schema | {"components": document()["components"]}).validate(value)


@cache
def item_for(path):
    for template, item in document()["paths"].items():
        pattern = re.sub(r"\{\w+\}", "[^/]+", template.replace("{path}", ".*"))
        if re.fullmatch(pattern, path):
            return item
    return None


def check_answer(response):
    if response.headers.get("content-type") != "application/json":
        return
    response.read()
    described = document()["components"]["responses"]["Error"]
    if response.is_success:
        request = response.request
        described = item_for(request.url.path)[request.method.lower()]["responses"]["200"]
    validate(response.json(), described["content"]["application/json"]["schema"])
