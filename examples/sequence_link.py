"""SeQUeNCe simulates a link, and Bellroute sizes it.

    pip install 'bellroute[sequence]'
    python examples/sequence_link.py --km 10 --out pairs.csv
    bellroute data-sheet --pair-log pairs.csv --fibre-km 10 --decision-us 10

Two quantum routers run the Barrett-Kok protocol through a station midway. SeQUeNCe models the
photon loss, detectors and protocol timing, and gives each pair its memories' fidelity.
SeQUeNCe is by Wu et al., Quantum Science and Technology 6, 045027 (2021).
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
from sequence.app.request_app import RequestApp
from sequence.topology.router_net_topo import RouterNetTopo

import bellroute

PS_PER_S = 10**12
PS_PER_KM = 5 * 10**6
START_PS = PS_PER_S // 10


class Recorder(RequestApp):
    """Takes each pair as it is delivered, which frees its memory for the next attempt."""

    def __init__(self, node):
        super().__init__(node)
        self.pairs = []

    def get_memory(self, info):
        if info.state == "ENTANGLED":
            self.pairs.append(((self.node.timeline.now() - START_PS) / PS_PER_S, info.fidelity))
        super().get_memory(info)


def deliveries(km: float, fidelity: float, memories: int, seconds: float) -> pd.DataFrame:
    """The time and fidelity of each pair that the link delivers."""
    ends, stop_ps = {"node1": "a", "node2": "b"}, START_PS + int(seconds * PS_PER_S)
    router = {"type": "QuantumRouter", "memo_size": memories, "template": "router"}
    fibre = {"type": "meet_in_the_middle", "distance": 1000 * km, "attenuation": 0.0002}
    network = {
        "templates": {"router": {"MemoryArray": {"fidelity": fidelity, "efficiency": 0.6}}},
        "nodes": [{"name": name, "seed": seed, **router} for seed, name in enumerate("ab", 1)],
        "qconnections": [ends | fibre],
        "cconnections": [ends | {"delay": km * PS_PER_KM}],
        "stop_time": stop_ps,
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "network.json")).write_text(json.dumps(network))
        topology = RouterNetTopo(str(path))
    a, _ = map(Recorder, topology.get_nodes_by_type(RouterNetTopo.QUANTUM_ROUTER))
    timeline = topology.get_timeline()
    timeline.init()
    a.start("b", START_PS, stop_ps, memories, fidelity)
    timeline.run()
    return pd.DataFrame(a.pairs, columns=["time_s", "fidelity"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--km", type=float, default=10.0, help="fibre between the routers")
    parser.add_argument("--fidelity", type=float, default=0.97)
    parser.add_argument("--memories", type=int, default=1, help="qubits that try at once")
    parser.add_argument("--seconds", type=float, default=1.0, help="simulated time")
    parser.add_argument("--out", type=Path, default=Path("pairs.csv"))
    args = parser.parse_args()
    deliveries(args.km, args.fidelity, args.memories, args.seconds).to_csv(args.out, index=False)
    link = bellroute.Link(pair_log=bellroute.read_pair_log(args.out), fibre_km=args.km)
    print(bellroute.data_sheet(bellroute.Experiment(link=link), decision_us=10))


if __name__ == "__main__":
    main()
