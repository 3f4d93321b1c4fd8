"""Times as Kubernetes and OpenFGA write them."""

import time
from datetime import UTC, datetime


def timestamp(*, ago: float = 0, precision: str = "seconds") -> str:
    moment = datetime.fromtimestamp(time.time() - ago, UTC)
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")
