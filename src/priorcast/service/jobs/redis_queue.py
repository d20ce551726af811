"""Kombu's Redis transport, made to work on a Redis Cluster too.

A cluster refuses a command whose keys lie in several slots, and sends a client to the node that has
the slot. So there the prefix goes in braces, which puts all the keys in one slot, and each channel
speaks to that slot's node. When the slot moves, the channel fails, and the next one finds it again.

The server's answers say whether it is a cluster. On any other, the keys have the plain prefix.
"""

import re
from typing import Any

from kombu.transport import redis as transport
from redis import ConnectionPool, Redis
from redis.exceptions import ClusterDownError, ResponseError

_MOVED = re.compile(r"(?:MOVED )?\d+ (?P<host>\S*):(?P<port>\d+)")


class Channel(transport.Channel):  # type: ignore[misc]
    global_keyprefix: str

    def _get_client(self) -> Any:
        self._node: dict[str, Any] = {}
        pool = ConnectionPool(**self._connparams())
        try:
            self._locate(Redis(connection_pool=pool))
        finally:
            pool.disconnect()
        return super()._get_client()

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        return {**super()._connparams(asynchronous), **self._node}

    def _locate(self, server: Redis) -> None:
        refusal = self._refusal(server)
        if "same slot" in refusal:
            name = self.global_keyprefix.removesuffix(":").replace("}", "%7D")
            self.global_keyprefix = f"{{{name}}}:"
            refusal = self._refusal(server)
        if moved := _MOVED.fullmatch(refusal):
            self._node["port"] = int(moved["port"])
            if moved["host"]:  # a node with no name of its own is on the host that was asked
                self._node["host"] = moved["host"]

    def _refusal(self, server: Redis) -> str:
        """Read two keys that do not exist, and return the server's objection, if it has one."""
        try:
            server.sinter([f"{self.global_keyprefix}probe-{each}" for each in "ab"])
        except ClusterDownError:
            raise
        except ResponseError as error:
            return str(error)
        return ""


class Transport(transport.Transport):  # type: ignore[misc]
    Channel = Channel
