"""Link files and presets."""

import pytest

from bellroute.errors import InputError
from bellroute.quantum.link import Link
from bellroute.quantum.link_files import find_link
from bellroute.quantum.presets import PRESETS
from bellroute.reports.wording import provenance

TEXT = """# Delay 5 µs a km
fidelity = 0.98
pair_rate_hz = 500
memory_slots = 4
coherence_ms = 100
cutoff_ms = inf
"""
LINK = Link(0.98, pair_rate_hz=500, memory_slots=4, coherence_ms=100)


@pytest.mark.parametrize("header", ["", 'format = "bellroute-link"\nformat_version = 1\n'])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, header, ending, encoding):
    path = tmp_path / "my link.TOML"
    path.write_bytes((header + TEXT).replace("\n", ending).encode(encoding))
    assert find_link(str(path)) == LINK


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fidelty = 0.9", "unknown key 'fidelty': did you mean fidelity"),
        ("pair-rate-hz = 5", "did you mean pair_rate_hz"),
        ("[link]\nfidelity = 0.9", "unknown key 'link'"),
        ("fidelity = 94", "fidelity must be from 0.25 to 1, not 94"),
        ('fidelity = "high"', "fidelity must be a number"),
        ("fidelity = true", "fidelity must be a number"),
        ("fidelity = nan", "fidelity must be from"),
        ("memory_slots = 2.5", "whole number"),
        ("fidelity = 0,9", "not valid TOML.*line 1"),
        ("format_version = 2\nwavelength = 1", "format version 2.*newer"),
        ('format_version = "1"\nfidelity = 1', "the number 1, without quotes"),
        ('format = "bellroute-strategy"', "format must be"),
        ("", "describes no link"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"bad\.toml.*{cause}"):
        find_link(str(path))


def test_an_unknown_name_lists_the_presets_and_a_missing_file_says_so(tmp_path):
    with pytest.raises(InputError, match="stephenson-2020"):
        find_link("stephenson")
    with pytest.raises(InputError, match="No such file"):
        find_link(str(tmp_path / "absent.toml"))
    with pytest.raises(InputError, match="cannot be read"):
        find_link(str(tmp_path))


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_accounts_for_its_figures(name):
    preset = PRESETS[name]
    assert find_link(name.upper()) == preset.link
    assert f"{preset.link.fidelity:g}" in preset.checked + preset.unchecked
    assert f"{preset.link.pair_rate_hz:,g} pairs/s" in provenance(preset)
