"""What a request does besides what its method and path say. Pure.

Any route may lead to S3, where a query or a header can name another object or another act.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote

from fgaops.gateway.config import Route

_READS = ("GET", "HEAD")
_COPY_SOURCE = "x-amz-copy-source"
_SIGNING = (
    "x-id|awsaccesskeyid|signature|expires"
    "|x-amz-(algorithm|credential|date|expires|signedheaders|signature|security-token)"
)
_ON_AN_OBJECT = {
    "GET": "versionid|partnumber|response-[a-z-]+|uploadid|max-parts|part-number-marker",
    "HEAD": "versionid|partnumber|response-[a-z-]+",
    "PUT": "partnumber|uploadid",
    "POST": "uploads|uploadid",
    "DELETE": "versionid|uploadid",
}
_ON_THE_BUCKET = (
    "list-type|prefix|delimiter|encoding-type|max-keys|marker|start-after|continuation-token"
    "|fetch-owner"
)
# S3 acts on these whatever their value is.
_SUBRESOURCES = re.compile(
    "abac|accelerate|acl|analytics|annotations?|attributes|cors|delete|encryption|events"
    "|intelligent-tiering|inventory|legal-hold|lifecycle|location|logging|metadata\\w*|metrics"
    "|notification|object-lock|ownershipcontrols|policy\\w*|publicaccessblock|renameobject"
    "|replication[\\w-]*|requestpayment|restore|retention|select[\\w-]*|session|tagging|torrent"
    "|uploads|versioning|versions|website|_?method|x-(amz|goog|minio|rgw|oss|cos|obs|http)-.*"
)
_HARMLESS_WORDS = re.compile(r"download|inline|raw|v?[\da-f.]*\d[\da-f.]*")
_POTENT_HEADERS = re.compile(
    "x-(amz|goog|minio|rgw|oss|cos|obs)-.*|.*(copy-source|method-override).*|x-http-method"
)
_HARMLESS_HEADERS = re.compile(
    "x-amz-(date|content-sha256|security-token|user-agent|cf-id|api-version|te|trailer"
    "|decoded-content-length|(sdk-)?checksum-[a-z0-9-]+|storage-class|expected-bucket-owner"
    "|request-payer|mp-object-size|server-side-encryption[a-z0-9-]*|metadata-directive"
    "|meta-(?!snowball|minio).*|copy-source-(range|if-[a-z-]+|server-side-encryption[a-z0-9-]*))"
)
_PRIVATE_ACLS = ("private", "bucket-owner-full-control")


class NotUnderstoodError(ValueError):
    pass


class Meaning(NamedTuple):
    method: str
    """The method whose relation is needed."""
    listed: str | None = None
    """The folder that a listing of the bucket is about, still encoded."""
    source: str | None = None
    """The path of what is copied, with its bucket, still encoded."""


def meaning_of(
    route: Route, method: str, uri: str, headers: Iterable[tuple[str, str]], *, is_root: bool
) -> Meaning:
    path, _, text = uri.partition("?")
    query, source = _parameters(route, method, text, is_root=is_root), _copy_source(route, headers)
    if is_root and method not in _READS:
        raise NotUnderstoodError("the top folder can only be read")
    if source and method != "PUT":
        raise NotUnderstoodError(f"{_COPY_SOURCE} goes with PUT")
    if not route.s3:
        return Meaning(method, source=source)
    if "+" in path:
        raise NotUnderstoodError("S3 may read + as a space; encode it")
    if is_root:
        return Meaning(method, listed=_folder_of(query.get("prefix", "")))
    if query.get("uploadId") == "" or (method == "POST" and not {"uploads", "uploadId"} & {*query}):
        raise NotUnderstoodError("this is no part of a multipart upload")
    # Whoever may upload may also list the parts and abort.
    return Meaning("PUT" if "uploadId" in query or method == "POST" else method, source=source)


def _parameters(route: Route, method: str, text: str, *, is_root: bool) -> dict[str, str]:
    known = f"{_SIGNING}|{_ON_THE_BUCKET if is_root else _ON_AN_OBJECT.get(method, '')}"
    known += "|uploads|max-uploads|key-marker|upload-id-marker|location" * (is_root and route.s3)
    if route.s3 and ";" in text:
        raise NotUnderstoodError("servers disagree on ; in a query; encode it")
    query: dict[str, str] = {}
    for part in filter(None, re.split("[&;]", text)):
        written, _, value = part.partition("=")
        name = unquote(written)
        if route.s3 and (name != written or name.lower() in map(str.lower, query)):
            raise NotUnderstoodError("a parameter's name is encoded or repeated")
        query[name], plain = value, name.lower().strip("+ ")
        # Such as a cache buster. S3's own verbs have no value.
        is_plain = value or _HARMLESS_WORDS.fullmatch(plain)
        is_inert = (
            method in _READS and is_plain and not (route.s3 or _SUBRESOURCES.fullmatch(plain))
        )
        if not (is_inert or name in route.query or re.fullmatch(known, plain)):
            raise NotUnderstoodError(f"the parameter {name[:50]!r} is not among the route's query")
    return query


def _copy_source(route: Route, headers: Iterable[tuple[str, str]]) -> str | None:
    sources = []
    for written, value in headers:
        name = written.lower().replace("_", "-")
        if name == _COPY_SOURCE:
            sources.append(value)
        elif _POTENT_HEADERS.fullmatch(name) and not _is_harmless(route, name, value):
            raise NotUnderstoodError(f"the header {name[:50]} is not among the route's headers")
    if not sources:
        return None
    path, _, version = sources[0].partition("?")
    # Some servers decode the whole value before they look for the version.
    is_plain = not re.search(r"[+,;\s]|%3[fF]", path) and re.fullmatch(
        r"(versionId=[^&]+)?", version
    )
    if len(sources) > 1 or not is_plain:
        raise NotUnderstoodError(f"{_COPY_SOURCE} must be one encoded bucket/key")
    return "/" + path.removeprefix("/")


def _is_harmless(route: Route, name: str, value: str) -> bool:
    is_private = name == "x-amz-acl" and value in _PRIVATE_ACLS
    return is_private or name in route.headers or bool(_HARMLESS_HEADERS.fullmatch(name))


def _folder_of(prefix: str) -> str:
    """`docs/a` lists a part of `docs/`, and `docs` a part of the top folder."""
    folder, slash, _ = re.sub("%2[fF]", "/", prefix).rpartition("/")
    if "+" in folder:
        raise NotUnderstoodError("S3 may read + as a space; encode it")
    return f"/{folder}{slash}"
