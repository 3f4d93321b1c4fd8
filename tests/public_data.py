"""Where the public test data is: beside the checkout, or in FGAOPS_TEST_DATA."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("FGAOPS_TEST_DATA", ROOT.parent / "shared" / "data"))
SAMPLE_STORES = sorted(DATA.glob("sample-stores/*/*.fga.yaml"))

needs_public_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="no copy of OpenFGA's public test data; see docs/development.md"
)
each_sample_store = pytest.mark.parametrize(
    "store_file", SAMPLE_STORES, ids=lambda path: f"{path.parent.name}/{path.name}"
)
