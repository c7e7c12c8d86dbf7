import inspect
import pkgutil
import subprocess
import sys

import pytest

import bellroute

PROMISED = """Advice BellrouteError DataSheet Experiment Frontier InputError Interval Job Jobs Link
LinkMap PairLog Policy Regimes Result Solution StackError Strategy Sweep Trace advise data_sheet
find_link frontier link_map read_counts read_pair_log read_state read_trace regimes simulate solve
sweep"""


def test_the_public_names_are_the_promised_ones_and_are_documented():
    assert bellroute.__all__ == PROMISED.split()
    for name in bellroute.__all__:
        found = getattr(bellroute, name)
        assert (found.__name__, bool(inspect.getdoc(found))) == (name, True)
    with pytest.raises(AttributeError):
        _ = bellroute.missing


def test_no_module_can_shadow_a_public_name():
    modules = {module.name for module in pkgutil.iter_modules(bellroute.__path__)}
    assert not modules & set(bellroute.__all__)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, bellroute; print(sorted({'numba', 'numpy', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
