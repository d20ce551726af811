"""Kombu's AMQP transport, made to check a certificate against the host that it connects to.

The original checks no name unless it is given one, and keeps that one when it tries another host.
"""

import ssl
from typing import Any

from kombu.transport import pyamqp


class Transport(pyamqp.Transport):  # type: ignore[misc]
    def establish_connection(self) -> Any:
        target, host = self.client, self.client.hostname
        if target.ssl and target.ssl["cert_reqs"] != ssl.CERT_NONE:
            target.ssl = target.ssl | {"server_hostname": host}
        try:
            return super().establish_connection()
        finally:
            target.hostname = host  # the original turns "localhost" into an address
