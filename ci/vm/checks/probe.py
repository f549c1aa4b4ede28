"""Traffic that notices a pause.

probe.py serve        echoes on ports 80 and 81
probe.py ADDRESS END  until END seconds have passed, prints the time and the kind of each success:
                      'old' on one lasting connection to port 80, 'new' on a new one to port 80,
                      and 'forbidden' on a new one to port 81. It prints 'broken' if the lasting
                      connection has to be made again.
"""
import asyncio
import contextlib
import sys
import time

INTERVAL = 0.05
PATIENCE = 5


async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(100):
            writer.write(data)


async def serve() -> None:
    await asyncio.start_server(echo, port=81)
    await (await asyncio.start_server(echo, port=80)).serve_forever()


def report(kind: str) -> None:
    print(f"{time.time():.3f} {kind}", flush=True)


async def old(address: str) -> None:
    while True:
        with contextlib.suppress(OSError, EOFError, asyncio.TimeoutError):
            reader, writer = await asyncio.wait_for(asyncio.open_connection(address, 80), PATIENCE)
            try:
                while True:
                    writer.write(b".")
                    await asyncio.wait_for(reader.readexactly(1), 4 * PATIENCE)
                    report("old")
                    await asyncio.sleep(INTERVAL)
            finally:
                writer.close()
                report("broken")
        await asyncio.sleep(INTERVAL)


async def connect(address: str, port: int, kind: str) -> None:
    with contextlib.suppress(OSError, asyncio.TimeoutError):
        _, writer = await asyncio.wait_for(asyncio.open_connection(address, port), 0.9)
        writer.close()
        report(kind)


async def new(address: str, port: int, kind: str, interval: float) -> None:
    """Starts connections without waiting for earlier ones, so that no back-off adds to a pause."""
    pending: set[asyncio.Task[None]] = set()
    while True:
        task = asyncio.create_task(connect(address, port, kind))
        pending.add(task)
        task.add_done_callback(pending.discard)
        await asyncio.sleep(interval)


async def send(address: str, seconds: float) -> None:
    await asyncio.wait_for(asyncio.gather(
        old(address), new(address, 80, "new", 2 * INTERVAL),
        new(address, 81, "forbidden", 4 * INTERVAL)), seconds)


asyncio.run(serve() if sys.argv[1] == "serve" else send(sys.argv[1], float(sys.argv[2])))
