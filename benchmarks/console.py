"""The load generator's lateness with the console's page open, as a ratio to that with none.

The page is in a real Chromium on the same machine. Rounds with and without it are interleaved, and
each figure is the median of its rounds. Exits with status 1 if a ratio is over the target.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.faults import Steal
from tests.browser import chromium
from tests.consoles import Console, console

TARGET = 1.2
PERCENTILES = (50, 99)


def lateness_ms(running: Console, pairs: int, seed: int) -> list[float]:
    """One run's percentiles. Its end is seen on disk, since asking would count as watching."""
    reply = running.post("start", pairs=pairs, seed=seed, policies="entangled,classical")
    folder = running.runs / reply.raise_for_status().json()["run"]["name"]
    give_up = time.monotonic() + 60 + pairs / 40
    while not (folder / "report.html").exists():
        if time.monotonic() > give_up:
            sys.exit(f"error: the run did not finish: {running.ended()['run'].get('error')}")
        time.sleep(0.25)
    running.ended()
    recording = store.load(folder)
    late = np.concatenate([records.times["lateness"] for records in recording.records.values()])
    return list(np.nanpercentile(late, PERCENTILES) * recording.manifest.plan.settings.unit_s * 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--pairs", type=int, default=450)
    options = parser.parse_args()
    steal = Steal()
    found: dict[bool, list[list[float]]] = {False: [], True: []}
    with tempfile.TemporaryDirectory() as runs, console(runs) as running, chromium() as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 1200})
        for seed in range(options.rounds):
            for watched in (False, True) if seed % 2 else (True, False):
                page.goto(running.url if watched else "about:blank")
                if watched:
                    page.wait_for_selector("#broker[data-health=up]")
                found[watched].append(lateness_ms(running, options.pairs, seed))
                figures = " ".join(f"{value:.3f}" for value in found[watched][-1])
                print(
                    f"round {seed}, {'page' if watched else 'no page'}: {figures}", file=sys.stderr
                )
    missed = False
    for place, percentile in enumerate(PERCENTILES):
        without, watching = (statistics.median(r[place] for r in each) for each in found.values())
        missed |= watching > TARGET * without
        print(
            f"p{percentile} lateness: {watching:.3f} ms with a page, {without:.3f} ms without, "
            f"ratio {watching / without:.2f} (target: at most {TARGET})"
        )
    print(steal)
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
