"""Importing a user's module from the working folder, which is never put on `sys.path`.

Libraries try optional imports such as `yaml` and `org`, so a folder on the path would run any file
of such a name that it happened to hold.
"""

import importlib
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from traceback import walk_stack
from types import ModuleType


class _Finder:
    """Finds in the working folder a module that the user names, or that such a module imports."""

    def __init__(self) -> None:
        self._trusted = {__name__}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe(1)))
        caller = next((each for each in callers if "importlib" not in each.split(".")[0]), "")
        if path is not None or self._trusted.isdisjoint((caller, caller.split(".")[0])):
            return None
        # The Docker image names its mounted folder so.
        folders = [os.getcwd(), *filter(None, [os.environ.get("POLICY_FOLDER")])]
        if spec := PathFinder.find_spec(name, folders):
            self._trusted.add(name)
        return spec


_FINDER = _Finder()


def import_named(name: str) -> ModuleType:
    """The installed module of this name, or else the one under the working folder."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)
    return importlib.import_module(name)
