"""One exchange, with a server that sends given bytes."""

import asyncio

import pytest

from fgaops.openfga.errors import retry_after
from fgaops.openfga.http import Http
from testbed.tunnel import running_tunnel


def exchange(answer, host="127.0.0.1", **parts):
    """Returns the response, and the head of the request."""

    async def run():
        heads, http = [], Http(None, 10)

        async def serve(reader, writer):
            heads.append(await reader.readuntil(b"\r\n\r\n"))
            writer.write(answer + b"\r\ncontent-length: 0\r\n\r\n")
            writer.close()

        async with await asyncio.start_server(serve, "127.0.0.1") as server:
            try:
                port = server.sockets[0].getsockname()[1]
                return (await http.send("GET", f"http://{host}:{port}/", **parts))[0], heads[0]
            finally:
                await http.close()

    return asyncio.run(run())


def test_a_request_says_who_sends_it():
    head = exchange(b"HTTP/1.1 200 OK", headers={"Accept": "x/y", "x-name": "Zoë"})[1]
    lines = head.decode().lower().splitlines()
    assert {"user-agent: fgaops", "accept: x/y", "x-name: zoë"} <= set(lines)
    assert "accept: */*" not in lines


def test_an_odd_reason_phrase_and_a_doubled_header_are_read():
    response, _ = exchange(b"HTTP/1.1 429 R\xe9essayez\r\nretry-after: 3\r\nretry-after: 3")
    assert (response.status_code, retry_after(response)) == (429, 3)


@pytest.mark.parametrize(("login", "sent"), [("u:p%C3%A4ss@", "u:päss"), ("u@", "u:"), ("", "")])
def test_any_socks_login_is_sent(monkeypatch, login, sent):
    with running_tunnel() as tunnel:
        monkeypatch.setenv("HTTP_PROXY", f"socks5://{login}{tunnel.address}")
        monkeypatch.setenv("NO_PROXY", "elsewhere.test")
        assert exchange(b"HTTP/1.1 200 OK", "openfga.test")[0].is_success
    assert tunnel.asked == [("openfga.test", sent)]
