"""Which route a request belongs to, and which objects its path names."""

from typing import NamedTuple

from fgaops.gateway.config import Config, ModelChoice, Route
from fgaops.gateway.forward.paths import segments_of
from fgaops.gateway.forward.tokens import Verifier
from fgaops.gateway.ids import as_id
from fgaops.gateway.replies import ApiError


class Mount(NamedTuple):
    prefix: list[str]
    route: Route
    model: ModelChoice
    verifier: Verifier

    def serves(self, host: str) -> bool:
        name = host.lower() if host.endswith("]") else host.lower().rsplit(":", 1)[0]
        return not self.route.hosts or not {host.lower(), name}.isdisjoint(self.route.hosts)


class Place(NamedTuple):
    mount: Mount
    path: str
    """Below the prefix, as in an ID."""

    @property
    def object(self) -> str:
        route, is_folder = self.mount.route, self.path == "" or self.path.endswith("/")
        object_type = (is_folder and route.folder_type) or route.object_type
        return f"{object_type}:{route.bucket}/{self.path}"


class Mounts:
    def __init__(self, config: Config, verifiers: dict[object, Verifier]) -> None:
        """`verifiers` outlasts a configuration, so that a reload loses no issuer's keys."""
        routes = config.forward_auth.routes
        for settings in {route.jwt for route in routes} - verifiers.keys():
            verifiers[settings] = Verifier(settings)
        mounts = (
            Mount(list(filter(None, route.prefix.split("/"))), route, model, verifiers[route.jwt])
            for route in routes
            if (model := route.model or config.default_model)
        )
        self._mounts = sorted(mounts, key=lambda m: (-len(m.prefix), not m.route.hosts))
        self.are_all_shadows = all(route.shadow for route in routes)

    def locate(self, host: str, uri: str) -> Place:
        segments = segments_of(uri)
        for mount in self._mounts:
            depth = len(mount.prefix)
            is_inside = len(segments) > depth or mount.route.s3  # a bucket needs no slash
            if segments[:depth] == mount.prefix and is_inside and mount.serves(host):
                return place_of(mount, segments[depth:])
        raise ApiError(403, "no_route", "no route has this host and path")

    def locate_source(self, host: str, target: Mount, source: str) -> Place:
        """A copy's source always starts with its bucket, even where the host names the target's."""
        if target.prefix:
            if (place := self.locate(host, source)).mount.prefix:
                return place
        elif target.route.s3 and (segments := segments_of(source))[0] == target.route.bucket:
            return self.locate(host, "/" + source.split("/", 2)[2] if segments[1:] else "/")
        raise ApiError(403, "no_route", "no route has the copy's source")


def place_of(mount: Mount, segments: list[str]) -> Place:
    return Place(mount, as_id("/".join(["", *segments]))[1:])
