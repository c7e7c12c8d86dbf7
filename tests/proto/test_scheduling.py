import os
import re
import subprocess
import sys

from bellroute_proto.scheduling import SLICE_NS

LINUX = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
ASK = """
import os, pathlib
from bellroute_proto.scheduling import ask_for_short_slices
nice = os.nice(3)
ask_for_short_slices()
assert (os.nice(0), os.sched_getscheduler(0)) == (nice, os.SCHED_OTHER)
told = pathlib.Path("/proc/self/sched")
print(told.read_text() if told.exists() else "")
"""


def test_the_slice_is_short_where_the_kernel_allows_and_the_priority_stays():
    said = subprocess.run([sys.executable, "-c", ASK], capture_output=True, text=True, check=True)
    slices = [int(line.split()[-1]) for line in said.stdout.splitlines() if "se.slice" in line]
    if slices and LINUX >= (6, 12):
        assert slices == [SLICE_NS]
