"""What only a process that lives on meets: expiry, rotation, edits and a busy server."""

import asyncio
import time

import pytest
from aiohttp import web

from fgaops.cluster import connection
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError
from fgaops.runtime.watcher import Watcher
from tests.kubeconfig.desk import create, get

PAST = "2020-01-01T00:00:00Z"


@pytest.fixture
def eager(monkeypatch):
    """Reloads before each request, rather than once a minute."""
    monkeypatch.setattr(connection, "_RELOAD_SECONDS", 0)


def tokens(desk):
    return [call["authorization"][0].removeprefix("Bearer ") for call in desk.witness.calls]


def between_requests(desk, *changes):
    async def job(api):
        for change in changes:
            await get(api)
            change()
        await get(api)

    desk.with_api(job)


def refuse(desk, token):
    refusal = f"Bearer {token}"
    desk.witness.answer = lambda request: (
        web.Response(status=401) if request.headers.get("authorization") == refusal else None
    )


def test_a_plugin_runs_again_only_when_its_answer_expires(desk, eager):
    desk.write({"exec": desk.plugin.settings})
    desk.plugin.gives(token="old", expirationTimestamp=PAST)
    between_requests(
        desk,
        lambda: desk.plugin.gives(token="new", expirationTimestamp="2999-01-01T00:00:00+02:00"),
        desk.plugin.fails,
    )
    assert tokens(desk) == ["old", "new", "new"]
    assert len(desk.plugin.runs) == 3  # at the start, and before the first two requests


def test_an_expired_certificate_is_replaced_on_a_new_connection(desk):
    def issue(name):
        certificate, key = desk.keys[name].file.read_text(), desk.keys[name].key_file.read_text()
        desk.plugin.gives(
            clientCertificateData=certificate, clientKeyData=key, expirationTimestamp=PAST
        )

    desk.write({"exec": desk.plugin.settings})
    issue("anne")
    between_requests(desk, lambda: issue("bob"))
    assert [call["certificate"] for call in desk.witness.calls] == ["anne", "bob"]


def test_after_a_401_a_failing_plugin_stops_requests_until_it_works(desk):
    async def job(api):
        refuse(desk, "old")
        desk.plugin.fails()
        with pytest.raises(ClusterError, match="exit code 3"):
            await get(api)
        desk.plugin.gives(token="new")
        await asyncio.gather(*(get(api) for _ in range(5)))

    desk.write({"exec": desk.plugin.settings})
    desk.plugin.gives(token="old")
    desk.with_api(job)
    assert (tokens(desk), len(desk.plugin.runs)) == (["old"] + ["new"] * 5, 3)


def test_a_rotated_token_file_is_seen_and_a_lost_one_survived(desk, eager):
    file = desk.save("old", "token")
    desk.write({"tokenFile": "token"})
    between_requests(desk, lambda: file.write_text("new"), file.unlink)
    assert tokens(desk) == ["old", "new", "new"]


def test_edits_to_the_kubeconfig_change_the_token_but_never_the_cluster(desk, eager):
    file = desk.write({"token": "first"})
    edited, other = desk.config({"token": "second"}), desk.config({"token": "other"}, name="other")
    both = {key: edited[key] + other[key] for key in ("clusters", "users", "contexts")}
    between_requests(
        desk,
        lambda: desk.save(other | both),
        lambda: desk.write({"token": "moved"}, {"server": f"{desk.witness.url}/moved"}),
        lambda: desk.write({}),
        lambda: desk.save("users: ["),
        file.unlink,
    )
    assert tokens(desk) == ["first"] + ["second"] * 5


def test_a_watch_does_not_take_credentials_to_another_server(desk):
    async def job(api):
        async with api.connection.session() as session:
            await session.get(f"{desk.witness.url}/configmaps")

    moved = {"location": f"{desk.witness.plain_url}/configmaps"}
    desk.witness.answer = lambda _: web.Response(status=307, headers=moved)
    desk.write()
    with pytest.raises(Exception, match="redirects to another"):
        desk.with_api(job)
    assert len(desk.witness.calls) == 1


def test_a_session_that_closes_during_a_reload_fails_as_kopf_expects(desk, eager):
    """kopf closes it when another watch meets a 401, and logs in again on a RuntimeError."""

    async def job(api):
        session = (await Watcher(api, Cache(), [], [], 60)._log_in()).aiohttp_session
        watch = asyncio.ensure_future(session.get(f"{desk.witness.url}/configmaps"))
        await asyncio.sleep(0)
        await session.close()
        await watch

    desk.write()
    with pytest.raises(RuntimeError, match="session was closed"):
        desk.with_api(job)


def test_a_429_is_not_asked_again_before_its_time(desk):
    times = []

    def answer(_):
        times.append(time.monotonic())
        is_early = times[-1] < times[0] + 0.9
        return web.Response(status=429, headers={"retry-after": "1"}) if is_early else None

    desk.witness.answer = answer
    desk.write()
    desk.with_api(create)
    assert len(times) == 2


@pytest.mark.parametrize(
    ("job", "status", "retry_after", "attempts"),
    [
        (create, 429, "0", 11),
        (create, 429, "soon", 3),
        (create, 429, "3600", 1),
        (get, 503, "0", 11),
        (create, 504, "0", 1),
    ],
)
def test_retries_end(desk, job, status, retry_after, attempts):
    desk.witness.answer = lambda _: web.Response(
        status=status, headers={"retry-after": retry_after}
    )
    desk.write()
    with pytest.raises(ClusterError, match=f"answered {status}"):
        desk.with_api(job)
    assert len(desk.witness.calls) == attempts
