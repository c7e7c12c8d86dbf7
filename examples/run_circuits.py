"""Run the circuits that `bellroute circuits` wrote on Qiskit Aer, and save their counts.

    python examples/run_circuits.py DIR --fidelity 0.98 --readout-error 0.01
    bellroute certify DIR/counts.json --manifest DIR

For IBM's hardware, replace the first two lines of `run` with these, and install qiskit-ibm-runtime:

    from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2
    backend = QiskitRuntimeService().least_busy(operational=True, simulator=False)
    sampler = SamplerV2(mode=backend)
"""

import argparse
import json
from pathlib import Path

from qiskit import qasm3, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error


def noise_model(fidelity: float, readout_error: float) -> NoiseModel:
    """White noise on the pair, and misread bits, as Bellroute's options of these names mean."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(4 * (1 - fidelity) / 3, 2), "cx")
    right = 1 - readout_error
    noise.add_all_qubit_readout_error(ReadoutError([[right, 1 - right], [1 - right, right]]))
    return noise


def run(folder: Path, shots: int, noise: NoiseModel, seed: int) -> list[dict[str, int]]:
    """Each circuit's counts, in the manifest's order."""
    backend = AerSimulator(noise_model=noise, method="density_matrix")
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": seed})
    manifest = json.loads((folder / "manifest.json").read_text())
    circuits = [qasm3.load(folder / each["file"]) for each in manifest["circuits"]]
    results = sampler.run(transpile(circuits, backend, optimization_level=1), shots=shots).result()
    return [each.data.outcome.get_counts() for each in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="what bellroute circuits --out wrote")
    parser.add_argument("--shots", type=int, default=8192, help="for each circuit")
    parser.add_argument("--fidelity", type=float, default=1.0)
    parser.add_argument("--readout-error", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if not (0.25 <= args.fidelity <= 1 and 0 <= args.readout_error <= 0.5):
        parser.error("--fidelity must be from 0.25 to 1, and --readout-error from 0 to 0.5")
    if (target := args.folder / "counts.json").exists():
        parser.error(f"{target} holds an earlier run's counts: move it first")
    counts = run(args.folder, args.shots, noise_model(args.fidelity, args.readout_error), args.seed)
    target.write_text(json.dumps(counts, indent=2) + "\n")
    print(f"Counts written to {target}")


if __name__ == "__main__":
    main()
