"""Times as Kubernetes and OpenFGA write them."""

from datetime import UTC, datetime, timedelta


def timestamp(*, ago: float = 0, precision: str = "seconds") -> str:
    moment = datetime.now(UTC) - timedelta(seconds=ago)
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")
