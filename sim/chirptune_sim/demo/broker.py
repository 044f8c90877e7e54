"""The demo's MQTT broker: amqtt, in a process of its own so that it can use another core."""

import asyncio
import logging
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from amqtt.broker import Broker

HOST = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind((HOST, 0))
        return int(listener.getsockname()[1])


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Gives its URL. The broker ends when its input closes, so it never outlives the demo."""
    port = free_port()
    command = [sys.executable, "-m", __name__, str(port)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True) as process:
        try:
            if not process.stdout or not process.stdout.readline():
                raise RuntimeError("the embedded MQTT broker did not start")
            yield f"mqtt://{HOST}:{port}"
        finally:
            process.kill()


async def _serve(port: int) -> None:
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{HOST}:{port}"}
    await Broker({"listeners": {"default": listener}, "plugins": anonymous}).start()
    print("listening", flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    # amqtt speaks MQTT 3.1.1, and complains aloud each time a client tries 5 first.
    logging.disable()
    asyncio.run(_serve(int(sys.argv[1])))
