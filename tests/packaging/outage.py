"""Disconnecting the broker's network while requests flow."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from bellroute_proto.addresses import SERVERS
from tests.packaging.checkout import run
from tests.stacks import eventually, http

SIDES = "ab"
MAX_REQUESTS = 20_000
_GAP_S = 0.02
_IN_A_ROW = 10
_pair_blocks = itertools.count(0, MAX_REQUESTS)


@contextmanager
def flowing(project):
    """Pairs of requests, one after another. Gives a list that grows by each pair's responses."""
    pairs, stop, first = [], threading.Event(), next(_pair_blocks)

    def send():
        for index in range(first, first + MAX_REQUESTS):
            body = {"service_time": 0.001, "pair_index": index}
            urls = {side: project.url(f"router-{side}", "/v1/route") for side in SIDES}
            pairs.append({side: http.post(url, json=body) for side, url in urls.items()})
            if stop.wait(_GAP_S):
                return

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        try:
            yield pairs
        finally:
            stop.set()
            sending.result()


@contextmanager
def broker_cut_off(project, sides):
    broker, cut = project.container("broker"), []
    try:
        for side in sides:
            run("docker", "network", "disconnect", f"{project.name}_side-{side}", broker)
            cut.append(f"{project.name}_side-{side}")
        yield
    finally:
        for network in cut:
            run("docker", "network", "connect", "--alias", "broker", network, broker)


def await_decisions(pairs, *, falling_back=""):
    """Wait until these sides, and no others, fall back for several new pairs in a row."""
    wanted = {side: "fallback" if side in falling_back else "live" for side in SIDES}
    earlier = len(pairs)

    def settled():
        latest = pairs[earlier:][-_IN_A_ROW:]
        made = [{side: pair[side].json().get("decided_by") for side in SIDES} for pair in latest]
        return made == [wanted] * _IN_A_ROW

    eventually(settled, 120)


def served(project):
    return sum(http.get(project.url(name, "/v1/stats")).json()["completed"] for name in SERVERS)
