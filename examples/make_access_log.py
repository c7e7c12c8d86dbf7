"""Print a synthetic nginx access log: many short requests, and a few long ones on another path."""

import random
from datetime import UTC, datetime

# Each path's share of the requests, and its mean seconds.
PATHS = {"/login": (0.8, 0.005), "/users/{}/key": (0.17, 0.02), "/vaults/{}/open": (0.03, 0.4)}

draw, now, lines = random.Random(1), 1767603600.0, []
for _ in range(4000):
    (path,) = draw.choices(list(PATHS), [share for share, _ in PATHS.values()])
    now, took = now + draw.expovariate(50), PATHS[path][1] * draw.lognormvariate(0, 0.2)
    stamp = f"{datetime.fromtimestamp(now + took, UTC):%d/%b/%Y:%H:%M:%S %z}"
    request = f'"POST {path.format(draw.randrange(1000))} HTTP/1.1" 200 75 "-" "curl"'
    lines.append((now + took, f"::1 - - [{stamp}] {request} {now + took:.3f} rt={took:.3f}"))
print(*(line for _, line in sorted(lines)), sep="\n")
