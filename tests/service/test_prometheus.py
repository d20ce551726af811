"""The guide's configuration, run faster, on a real Prometheus."""

import json
import re
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

from tests.support.daemons import Prometheus
from tests.support.manual import ROOT, blocks
from tests.support.servers import Server, wait_until
from tests.support.stored import Stored, checked

GUIDE = blocks(ROOT / "docs" / "guides" / "prometheus.md")
STEP = 2  # seconds
NOTE = 'a "b" \\ é'
# Prometheus' ranges include both of their ends, so a step is a millisecond short here.
OWN = {
    "load": "avg_over_time(node_load1[1999ms])",
    "traffic": "rate(node_network_receive_bytes_total[1999ms])",
}


class Exporter(ThreadingHTTPServer):
    """A gauge, and a counter that is reset at every 19th scrape."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.rng, self.scrapes, self.total, self.is_up = np.random.default_rng(0), 0, 0, True
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        super().__exit__(*exception)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        node = self.server
        node.scrapes += 1
        node.total = node.total * bool(node.scrapes % 19) + node.rng.integers(50, 150)
        text = f"node_load1{{note={json.dumps(NOTE, ensure_ascii=False)}}} {node.rng.normal(5)}\n"
        text += f"node_network_receive_bytes_total {node.total}\n"
        self.send_response(200 if node.is_up else 503)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


def of_guide(language, changes):
    texts = [text for each, text in GUIDE if each == language]
    for old, new in changes.items():
        assert old in "".join(texts)
        texts = [text.replace(old, new) for text in texts]
    return texts


def steps_of(client, feed):
    listed = checked(client.get("/v1/series", params={"tag": f"feed={feed}"}))["series"]
    page = Stored(client, listed[0]["id"]).get("observations") if listed else {}
    return {
        pd.Timestamp(ds).timestamp(): y
        for ds, y in zip(page.get("ds") or (), page.get("y", ()), strict=True)
    }


def test_prometheus_steps_are_its_own_through_a_crash_and_it_scrapes_bands_and_pages(tmp_path):
    with ExitStack() as stack:
        node, server = stack.enter_context(Exporter()), stack.enter_context(Server(tmp_path))
        client = server.client
        commands = of_guide("sh", {'"5min"': f'"{STEP}s"', '"15min"': '"8s"'})[0]
        for path, body in re.findall(r"8000(\S+) -d '(.*?)'", commands, re.DOTALL):
            checked(client.put(path, content=body), 201)
        changes = {":9100": f":{node.server_port}", ":8000": f":{server.port}"}
        config, rules = of_guide("yaml", changes | {": 15s": ": 250ms", ": 1m": ": 1s"})
        prometheus = stack.enter_context(Prometheus({"prometheus.yml": config, "rules.yml": rules}))

        wait_until(lambda: steps_of(client, "load"))
        server.kill()
        scrapes = node.scrapes
        wait_until(lambda: node.scrapes > scrapes + 24)  # by which time a write has failed
        server.start()
        restarted = time.time()
        wait_until(lambda: max(steps_of(client, "load")) > restarted)
        node.is_up, stopped = False, time.time()

        for query in of_guide("promql", {})[0].split():
            [(labels, value)] = wait_until(lambda query=query: prometheus.query(query))
            assert (labels["job"], labels["note"], labels["feed"]) == ("node", NOTE, "load")
            assert 0 < value < 10
        wait_until(lambda: prometheus.query('ALERTS{alertstate="firing", feed="load"}'))
        for feed, expression in OWN.items():
            wait_until(lambda feed=feed: max(steps_of(client, feed)) > stopped - 2 * STEP)
            compared = 0
            for start, ours in steps_of(client, feed).items():
                for _, theirs in prometheus.query(expression, time=f"{start + STEP - 0.001:.3f}"):
                    assert ours == pytest.approx(theirs, rel=2e-3 if feed == "traffic" else 1e-12)
                    compared += 1
            assert compared >= 5
            assert not prometheus.query(expression, time=min(steps_of(client, feed)) - 0.001)
        assert "Failed to send batch, retrying" in (prometheus.folder / "log").read_text()
