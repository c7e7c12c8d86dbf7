import inspect
import pkgutil
import subprocess
import sys

import pytest

import bellroute


def test_the_public_names_are_documented():
    assert "simulate" in bellroute.__all__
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
