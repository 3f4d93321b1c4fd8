"""Every failure of a Kubernetes call, as one of these."""


class ClusterError(Exception):
    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class LoginError(ClusterError):
    """There are no credentials to send, so nothing is sent."""


class UndecidedError(ClusterError):
    """The server has not refused the write. A later look at the object will tell what to do."""


class StaleError(UndecidedError):
    """The object changed, appeared or went since we last saw it."""


class UnansweredError(UndecidedError):
    """A write is still under way, and may yet land."""


class NamespaceTerminatingError(ClusterError):
    """Nothing can be created in a namespace that is being deleted."""


class NotLeaderError(Exception):
    """This process may not write any more. Nothing catches this short of the worker."""


class RewoundError(Exception):
    """The cluster has gone back in time, as when etcd is restored. The cache is void."""
