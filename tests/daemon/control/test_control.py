import asyncio
import json

from obud.daemon.control.server import MAX_BACKLOG, MAX_CLIENTS, ControlServer
from obud.daemon.control.turns import Turns
from obud.daemon.right_of_way import RightOfWay


def serve(tmp_path, scenario):
    async def answer(request):
        return {"echo": request["op"]}

    async def main():
        server = ControlServer(Turns(RightOfWay()))
        await server.start(tmp_path / "s", answer)
        try:
            async with asyncio.timeout(30):
                await scenario(server, lambda: asyncio.open_unix_connection(tmp_path / "s"))
        finally:
            server.close()

    asyncio.run(main())


def test_a_slow_client_is_told_exactly_how_much_it_missed(tmp_path):
    async def scenario(server, connect):
        reader, writer = await connect()
        writer.write(b'{"op": "follow"}\n')
        await reader.readline()
        for _ in range(20_000):
            server.publish([{"event": "beacon", "padding": "x" * 200}])
        [daemons_end] = server.followers
        assert daemons_end.transport.get_write_buffer_size() < MAX_BACKLOG + 300
        read = 0
        while (event := json.loads(await reader.readline()))["event"] == "beacon":
            read += 1
            server.publish([])
        assert event == {"event": "missed", "count": 20_000 - read}

    serve(tmp_path, scenario)


def test_bad_requests_get_errors_and_the_connection_lives(tmp_path):
    async def scenario(_, connect):
        reader, writer = await connect()
        writer.write(b"\xff\n[1]\n" + b"[" * 5000 + b'\n\n{"op": "x"}\n' + b"x" * 9000 + b"\n")
        replies = [json.loads(line) async for line in reader]
        assert [reply["ok"] for reply in replies] == [False, False, False, True, False]
        assert "8192 bytes" in replies[-1]["error"]

    serve(tmp_path, scenario)


def test_clients_are_bounded_and_a_dead_one_frees_its_place(tmp_path):
    async def scenario(_, connect):
        clients = [await connect() for _ in range(MAX_CLIENTS + 1)]
        assert b"32 clients at most" in await clients[-1][0].readline()
        clients[0][1].transport.abort()
        await asyncio.sleep(0.1)
        reader, writer = await connect()
        writer.write(b'{"op": "x"}\n')
        assert json.loads(await reader.readline())["ok"]

    serve(tmp_path, scenario)


def test_a_follower_may_close_its_sending_side(tmp_path):
    async def scenario(server, connect):
        reader, writer = await connect()
        writer.write(b'{"op": "follow"}\n')
        writer.write_eof()
        await reader.readline()
        await asyncio.sleep(0.1)
        server.publish([{"event": "lost"}])
        assert json.loads(await reader.readline()) == {"event": "lost"}
        writer.close()
        while server.followers:
            await asyncio.sleep(0.05)

    serve(tmp_path, scenario)
