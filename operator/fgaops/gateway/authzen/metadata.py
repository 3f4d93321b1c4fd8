"""AuthZEN's paths, and the document that lists them."""

from aiohttp import web

from fgaops.gateway.access import MODEL_PATH
from fgaops.gateway.authzen.evaluation import Evaluation
from fgaops.gateway.authzen.search import Search
from fgaops.gateway.config import Config
from fgaops.gateway.replies import ApiError, reply

_WELL_KNOWN = "/.well-known/authzen-configuration"


def authzen_routes(evaluation: Evaluation, search: Search, config: Config) -> list[web.RouteDef]:
    endpoints = {
        "access_evaluation_endpoint": ("/access/v1/evaluation", evaluation.one),
        "access_evaluations_endpoint": ("/access/v1/evaluations", evaluation.many),
        "search_subject_endpoint": ("/access/v1/search/subject", search.subjects),
        "search_resource_endpoint": ("/access/v1/search/resource", search.resources),
        "search_action_endpoint": ("/access/v1/search/action", search.actions),
    }

    async def describe(request: web.Request) -> web.Response:
        """Open to all, so it does not say whether the model exists."""
        if not (request.match_info or config.default_model):
            raise ApiError(404, "model_not_found", f"there is no default model; add {MODEL_PATH}")
        origin = config.public_url or f"{request.scheme}://{request.host}"
        base = origin.rstrip("/") + request.rel_url.raw_path.replace(_WELL_KNOWN, "", 1)
        listed = {name: base + path for name, (path, _) in endpoints.items()}
        return reply({"policy_decision_point": base, **listed})

    documents = (_WELL_KNOWN, _WELL_KNOWN + MODEL_PATH, MODEL_PATH + _WELL_KNOWN)
    return [
        *(web.get(path, describe) for path in documents),
        *(
            web.post(base + path, handle)
            for base in ("", MODEL_PATH)
            for path, handle in endpoints.values()
        ),
    ]
