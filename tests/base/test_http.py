"""The server that the daemon, the map and the authority share, on real sockets."""

import asyncio

import pytest
import uvloop

from obud.base.http import HttpServer, Response, listen
from obud.base.parsers import Endpoint

GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"


def post(path, body, length=None):
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {length or len(body)}\r\n\r\n"
    return head.encode() + body


async def handler(request):
    if request.path == "/bug":
        raise KeyError("bug")
    if request.path == "/echo" and request.length is not None:
        return Response(b"<" + await request.body() + b">")
    return Response(b"<unread>")


def serve(scenario, **options):
    async def main():
        [listener] = listen(Endpoint("127.0.0.1", 0), "--port")
        serving = asyncio.create_task(HttpServer(handler, **options).serve([listener]))

        async def connect(data=b"", source="127.0.0.1"):
            where = listener.getsockname()
            reader, writer = await asyncio.open_connection(*where, local_addr=(source, 0))
            writer.write(data)
            return reader, writer

        with listener:
            async with asyncio.timeout(30):
                await scenario(connect)
            serving.cancel()
            await asyncio.wait([serving])

    uvloop.run(main())


@pytest.mark.parametrize(
    ("data", "status", "ending"),
    [
        (GET + GET, 200, b"<unread>"),
        (GET.replace(b"GET", b"HEAD"), 200, b"\r\n\r\n"),
        (post("/echo", b"x"), 405, b"only GET is served\n"),
        (b"\xff\0\r\n\r\n", 400, b"not HTTP\n"),
        (b"GET /" + b"x" * 20_000, 400, b"not HTTP\n"),
    ],
)
def test_a_read_only_server_answers_once_and_closes(data, status, ending):
    async def scenario(connect):
        reader, _writer = await connect(data)
        answer = await reader.read()
        assert answer.startswith(b"HTTP/1.1 %d" % status) and answer.endswith(ending)
        assert answer.count(b"HTTP/1.1") == 1

    serve(scenario)


def test_a_body_that_is_left_unread_does_not_spoil_the_next_request():
    async def scenario(connect):
        reader, _writer = await connect(post("/no", bytes(3 << 20)) + post("/echo", b"next"))
        assert b"<unread>" in await reader.readuntil(b"<next>")

    serve(scenario, read_only=False, life_s=60)


def test_a_body_in_chunks_has_no_length_whatever_the_head_says():
    async def scenario(connect):
        chunked = post("/echo", b"3\r\nabc\r\n0\r\n\r\n", length=1)
        reader, _writer = await connect(
            chunked.replace(b"Host", b"Transfer-Encoding: chunked\r\nHost")
        )
        assert (await reader.read()).endswith(b"<unread>")

    serve(scenario, read_only=False, life_s=60)


def test_a_connection_ends_with_its_life():
    async def scenario(connect):
        reader, _writer = await connect(post("/echo", b"slow", length=99))
        assert await reader.read() == b""

    serve(scenario, read_only=False, life_s=0.2)


def test_a_crowd_from_one_address_pushes_out_only_its_own():
    async def scenario(connect):
        reader, writer = await connect(source="127.0.0.2")
        crowd = [await connect() for _ in range(10)]
        assert [await each.read() for each, _ in crowd[:7]] == [b""] * 7
        writer.write(GET)
        assert (await reader.read()).endswith(b"<unread>")

    serve(scenario, connections=4, life_s=60)


def test_a_handlers_bug_is_reported_and_the_server_lives():
    async def scenario(connect):
        reported = asyncio.Queue()
        asyncio.get_running_loop().set_exception_handler(
            lambda _, about: reported.put_nowait(about)
        )
        _streams = await connect(GET.replace(b"/ ", b"/bug "))
        assert isinstance((await reported.get())["exception"], KeyError)
        reader, _writer = await connect(GET)
        assert (await reader.read()).endswith(b"<unread>")

    serve(scenario)
