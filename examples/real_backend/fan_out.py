"""Send each of a stream of events to two proxies as a plain HTTP request."""

import argparse
import json
import random
import secrets
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, Request, build_opener

from backend import MAX_ROUNDS, derive

OPENER = build_opener(ProxyHandler({}))


def post(url: str, event: int, rounds: int, seconds: float) -> str:
    """The status of one request, or why it has none."""
    body = json.dumps({"secret": str(event), "rounds": rounds}).encode()
    headers = {"X-Pair-Index": str(event), "X-Service-Time": f"{seconds:.6f}"}
    try:
        with OPENER.open(Request(url, body, headers), timeout=60) as reply:
            reply.read()
            return str(reply.status)
    except OSError as error:
        return str(error)


def main() -> None:
    """Print how the requests ended."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("proxies", nargs=2, metavar="URL")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--load", type=float, default=0.3, help="as the strategy's")
    parser.add_argument("--mean-service-ms", type=float, default=20, help="as the strategy's")
    given = parser.parse_args()
    if not (0 < given.load < 1 and given.mean_service_ms >= 1):
        parser.error("--load must be between 0 and 1, and --mean-service-ms at least 1")
    began = time.process_time()
    derive("calibration", 200_000)
    round_s, mean_s = (time.process_time() - began) / 200_000, given.mean_service_ms / 1e3
    # A pair can be measured once, so a second go needs new numbers.
    event, due, sent = secrets.randbits(50), time.monotonic(), []
    end = due + given.seconds
    with ThreadPoolExecutor(256) as pool:
        while (due := due + random.expovariate(given.load / mean_s)) < end:
            time.sleep(max(due - time.monotonic(), 0))
            event += 1
            for url in random.sample(given.proxies, 2):
                rounds = min(1 + int(random.expovariate(round_s / mean_s)), MAX_ROUNDS)
                sent.append(pool.submit(post, url, event, rounds, rounds * round_s))
    ends = Counter(each.result() for each in sent)
    print(json.dumps(ends))
    sys.exit(set(ends) != {"200"})


if __name__ == "__main__":
    main()
