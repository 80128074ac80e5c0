"""A WebSocket peer: `peer.py client <url> <protocol>` or `peer.py server <protocol>`.

Either end plays the same part, and prints what it saw as one line of JSON.
"""
import asyncio
import json
import sys

import websockets


async def play(socket):
    await socket.send(["frag", "mé", "nts"])
    text = await socket.recv()
    await socket.send([b"\x01", b"\x02\x03"])
    data = await socket.recv()
    await (await socket.ping(b"are you there"))
    await socket.send("your turn" if socket.subprotocol == "you-close" else "my turn")
    if socket.subprotocol == "you-close":
        await socket.wait_closed()
    else:
        await socket.close(1013, "try later")
    print(json.dumps([text, list(data), socket.close_code]), flush=True)


async def client(url, protocol):
    async with websockets.connect(url, subprotocols=[protocol]) as socket:
        await play(socket)


async def server(protocol):
    done = asyncio.Event()

    async def handle(socket):
        await play(socket)
        done.set()

    async with websockets.serve(handle, "127.0.0.1", 0, subprotocols=[protocol]) as listening:
        print(list(listening.sockets)[0].getsockname()[1], flush=True)
        await done.wait()


role, *args = sys.argv[1:]
asyncio.run(asyncio.wait_for({"client": client, "server": server}[role](*args), 30))
