"""Links from the literature, with where each figure comes from."""

from dataclasses import dataclass
from typing import Literal

from bellroute.quantum.link import Link


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A published link.

    Attributes:
        status: Whether the link was built and measured, or is only proposed.
        checked: The figures that were found in the authors' own text.
        unchecked: The figures that were found only in other people's accounts.
        assumed: What the model needs and no account gave.
    """

    name: str
    link: Link
    platform: str
    status: Literal["measured", "proposed"]
    source: str
    checked: str = ""
    unchecked: str = ""
    assumed: str


# No account gave a memory that holds a pair while the link tries again. This one flatters a link.
# Their rates count heralded pairs, after the photons' loss, so none gives a detection efficiency.
_MEMORY = "one memory slot that does not decohere, an outcome from every heralded pair"
# Nor did any give a density matrix. At a given fidelity, white noise is close to the worst case.
_IDEAL = f"white noise, {_MEMORY}, and no further readout error"

PRESETS = {
    preset.name: preset
    for preset in (
        Preset(
            name="stephenson-2020",
            link=Link(0.940, pair_rate_hz=182.0, fibre_km=0.002),
            platform="trapped ions, 2 m apart",
            status="measured",
            source="Stephenson et al. 2020, arXiv:1911.10841",
            unchecked="fidelity 0.940, 182 pairs/s, 2 m",
            assumed=f"fibre as long as the distance, {_IDEAL}",
        ),
        Preset(
            name="krutyanskiy-2023",
            link=Link(0.882, pair_rate_hz=0.06, fibre_km=0.52),
            platform="trapped ions, 230 m apart",
            status="measured",
            source="Krutyanskiy et al. 2023, zenodo.org/record/7031041",
            checked="fidelity up to 0.882, 520 m of fibre, 4 successes in 100,000 attempts",
            assumed=f"1,500 attempts a second and so 0.06 pairs/s, {_IDEAL}",
        ),
        Preset(
            name="stolk-2024",
            link=Link(0.534, pair_rate_hz=0.022, fibre_km=25.0),
            platform="diamond NV centres, 10 km apart",
            status="measured",
            source="Stolk et al. 2024, arXiv:2404.03723",
            unchecked="fidelity 0.534, 0.022 pairs/s, 25 km of fibre",
            assumed=_IDEAL,
        ),
        Preset(
            name="main-2025",
            link=Link(0.9689, pair_rate_hz=9.7, fibre_km=0.002),
            platform="trapped ions, 2 m apart",
            status="measured",
            source="Main et al. 2025, doi:10.1038/s41586-024-08404-x",
            checked="nodes about 2 m apart (arXiv:2407.00835)",
            unchecked="fidelity 0.9689, 9.7 pairs/s",
            assumed=f"fibre as long as the distance, {_IDEAL}",
        ),
        Preset(
            name="li-2026",
            link=Link(0.96, readout_error=0.002, pair_rate_hz=8000.0, fibre_km=50.0),
            platform="atoms in cavities, 50 km apart",
            status="proposed",
            source="Li et al. 2026, arXiv:2604.07451",
            checked="8,000 pairs/s over 50 km",
            unchecked="fidelity above 0.96, readout error 0.002",
            assumed=f"fidelity at that lower limit, white noise, {_MEMORY}",
        ),
    )
}
