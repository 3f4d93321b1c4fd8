"""Resources as a repository holds them."""

import yaml

from testbed.cluster import ROOT
from tests.e2e.space import entries

QUICKSTART = ROOT / "examples" / "quickstart"
MODEL = """\
model
  schema 1.1
type user
type doc
  relations
    define banned: [user]
    define editor: [user]
    define viewer: [user:*] but not banned
"""


def manifest(kind, name, spec, **argo_annotations):
    """`sync_wave="1"` becomes the annotation argocd.argoproj.io/sync-wave."""
    metadata = {"name": name}
    for key, value in argo_annotations.items():
        metadata.setdefault("annotations", {})[f"argocd.argoproj.io/{key.replace('_', '-')}"] = (
            value
        )
    fields = {"apiVersion": "fgaops.dev/v1alpha1", "kind": kind, "metadata": metadata, "spec": spec}
    return yaml.safe_dump(fields)


def store(**argo_annotations):
    return manifest("FGAStore", "s", {"deletionPolicy": "Delete"}, **argo_annotations)


def model(dsl=MODEL):
    return manifest("FGAModel", "m", {"storeRef": {"name": "s"}, "dsl": dsl})


def tuples(name, *spelled, **argo_annotations):
    spec = {"storeRef": {"name": "s"}, "tuples": entries(*spelled)}
    return manifest("FGATuple", name, spec, **argo_annotations)


STORE_AND_MODEL = {"store.yaml": store(), "model.yaml": model()}
