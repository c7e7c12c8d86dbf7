"""Records as a stack with perfect timing would make them, so that every figure is known."""

import numpy as np

from bellroute.stats.tally import replay
from bellroute_loadgen.bench.records import Records
from tests.reference import decide


def ideal_records(recording):
    settings, workload = recording.settings, recording.workload
    for name, rule in recording.manifest.plan.rules.items():
        decisions = decide(settings, rule, workload)
        served = replay(settings, rule, workload, decisions.server, hold=recording.hold(rule))
        records = recording.records[name] = Records(len(workload))
        records.sent, records.server = len(workload), decisions.server
        records.decided_by[:] = np.where(decisions.measured, settings.source, "classical")
        arrival = workload.time + served.buffer_wait
        start = arrival + served.queue_wait
        records.times = {
            "buffer_wait": served.buffer_wait,
            "queue_wait": served.queue_wait,
            "real_size": workload.size.copy(),
            "idle_before": served.idle,
            "arrival": arrival + 1e-9 * workload.rank,
            "start": start,
            "finish": start + workload.size,
            "lateness": np.full(len(workload), 0.1),
            "latency": start + workload.size - workload.time + 0.2,
        }
    return recording
