"""Write requests.csv, a synthetic request log. No real service produced it.

    python examples/make_requests.py

Requests arrive at Poisson times, at a rate that swings slowly by a quarter either way. Service
times are lognormal, and `estimated_ms` is what a rough predictor might have said on arrival.
"""

from pathlib import Path

import numpy as np

REQUESTS = 4000
MEAN_SERVICE_MS = 5.0
LOAD = 0.7


def make_log() -> str:
    """The log as CSV text."""
    rng = np.random.default_rng(2026)
    swing = 1 + 0.25 * np.sin(np.linspace(0, 16 * np.pi, REQUESTS))
    gaps_ms = rng.exponential(MEAN_SERVICE_MS / (2 * LOAD) * swing)
    times = np.datetime64("2026-01-05T09:00:00", "us") + (1e3 * gaps_ms.cumsum()).astype("m8[us]")
    service_ms = MEAN_SERVICE_MS * rng.lognormal(-0.5, 1.0, REQUESTS)
    estimated_ms = service_ms * rng.lognormal(-0.125, 0.5, REQUESTS)
    rows = zip(times, service_ms, estimated_ms, strict=True)
    lines = [f"{time}Z,{service:.2f},{estimate:.1f}" for time, service, estimate in rows]
    return "\n".join(["timestamp,service_ms,estimated_ms", *lines, ""])


if __name__ == "__main__":
    Path(__file__).with_name("requests.csv").write_text(make_log(), encoding="utf-8", newline="")
