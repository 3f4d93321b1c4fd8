"""AuthZEN's paths, and the document that lists them."""

from aiohttp import web

from fgaops.gateway.access import MODEL_PATH
from fgaops.gateway.config import Config
from fgaops.gateway.replies import ApiError, reply
from fgaops.resources.conditions import bounded

WELL_KNOWN = "/.well-known/authzen-configuration"
_ENDPOINTS = {
    "access_evaluation_endpoint": "/access/v1/evaluation",
    "access_evaluations_endpoint": "/access/v1/evaluations",
    "search_subject_endpoint": "/access/v1/search/subject",
    "search_resource_endpoint": "/access/v1/search/resource",
    "search_action_endpoint": "/access/v1/search/action",
}


async def describe(config: Config, request: web.Request) -> web.Response:
    """Open to all, so it does not say whether the model exists."""
    if not (request.match_info or config.default_model):
        raise ApiError(404, "model_not_found", f"there is no default model; add {MODEL_PATH}")
    origin = config.public_url or f"{request.scheme}://{bounded(request.host, 300)}"
    base = origin.rstrip("/") + request.rel_url.raw_path.replace(WELL_KNOWN, "", 1)
    listed = {name: base + path for name, path in _ENDPOINTS.items()}
    return reply({"policy_decision_point": base, **listed})
