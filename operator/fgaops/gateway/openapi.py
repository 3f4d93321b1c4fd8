"""The OpenAPI document. Its file gives a model's routes once; they are served at two bases."""

from functools import cache
from importlib.resources import files

import yaml
from aiohttp import web

from fgaops.gateway.access import MODEL_PATH
from fgaops.gateway.replies import reply
from fgaops.language.documents import Json


@cache
def document() -> Json:
    whole: Json = yaml.safe_load(files(__package__).joinpath("openapi.yaml").read_text())
    parameters = whole["paths"][MODEL_PATH]["parameters"]
    for path, item in whole.pop("x-paths-of-a-model").items():
        named = {method: _of_a_model(operation) for method, operation in item.items()}
        whole["paths"] |= {path: item, MODEL_PATH + path: named | {"parameters": parameters}}
    return whole


def _of_a_model(operation: Json) -> Json:
    return operation | {"operationId": f"{operation['operationId']}_of_model"}


async def serve_document(_request: web.Request) -> web.Response:
    return reply(document())
