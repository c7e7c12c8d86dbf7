"""The SeQUeNCe example, against the real package."""

import sys

import pandas as pd
import pytest

from bellroute import Experiment, Link, data_sheet, read_pair_log

pytest.importorskip("sequence")


def test_sequence_simulates_a_link_and_bellroute_sizes_it(tmp_path, monkeypatch, capsys):
    from examples import sequence_link

    path = tmp_path / "pairs.csv"
    monkeypatch.setattr(sys, "argv", ["sequence_link", "--seconds", "0.4", "--out", str(path)])
    sequence_link.main()
    assert "This link gains only against balanced" in capsys.readouterr().out
    log = read_pair_log(path)
    assert log.rate_hz == pytest.approx(len(pd.read_csv(path)) / 0.4, rel=0.1)
    ours, poisson = (
        data_sheet(Experiment(link=link)).gain
        for link in (Link(pair_log=log), Link(0.97, pair_rate_hz=log.rate_hz))
    )
    assert ours == pytest.approx(poisson, rel=0.15) and ours > 0.02
