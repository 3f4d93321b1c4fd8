"""Runs every check."""

from collections import defaultdict

from fgaops.cli.manifests import Manifests
from fgaops.cli.packaging import CLIENT_SIDE_BYTES
from fgaops.cli.validation.findings import Findings
from fgaops.cli.validation.models import check_model
from fgaops.cli.validation.modules import check_module
from fgaops.cli.validation.tuples import Declarers, check_tuples
from fgaops.connections.servers import fault_of
from fgaops.resources.labels import METADATA_RULES, OBJECT_LABEL_RULES
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec


def validate_manifests(manifests: Manifests) -> Findings:
    findings = Findings(manifests)
    declarers: dict[Ref, Declarers] = defaultdict(dict)
    for file, renderer in manifests.unrendered.items():
        findings.cannot_check(f"{file}: pipe the output of `{renderer}` to `-f -`")
    for resource in manifests.resources:
        size = len(resource.spec_json) + sum(map(len, resource.data.values()))
        if resource.is_readable and size > CLIENT_SIDE_BYTES:
            findings.notes.append(f"{resource} needs kubectl apply --server-side")
    for resource in manifests.of_kind(Kind.STORE):
        _check_object(findings, resource)
        _check_store(findings, resource)
    for resource in manifests.of_kind(Kind.MODULE):
        _check_object(findings, resource)
        check_module(findings, resource)
    for resource in manifests.of_kind(Kind.MODEL):
        _check_object(findings, resource)
        check_model(findings, resource)
    for resource in manifests.of_kind(Kind.TUPLE):
        _check_object(findings, resource)
        check_tuples(findings, resource, declarers[resource.store_ref])
    return findings


def _check_object(findings: Findings, resource: Resource) -> None:
    findings.require_unique(resource, "metadata.name", str(resource), "has this name")
    findings.require_rules(resource, "metadata.labels", resource.labels, OBJECT_LABEL_RULES)
    findings.require_rules(resource, "spec.metadata", resource.metadata, METADATA_RULES)
    if resource.store and findings.cache.get(Kind.STORE, resource.store) is None:
        findings.cannot_check(f"storeRef: FGAStore {resource.store_ref} is not in the input")


def _check_store(findings: Findings, resource: Resource) -> None:
    spec = resource.spec(StoreSpec)
    if spec.server and (fault := fault_of(spec.server)):
        findings.report(resource, ["spec", "server"], fault)
    store = spec.store_id or (spec.server and spec.server.url, spec.store_name(resource.ref))
    findings.require_unique(resource, "spec", store, "binds the same store")
