import math

import pytest

from bellroute import Link
from bellroute.errors import StackError
from bellroute.reports import bell as words
from bellroute_loadgen.bell import play
from bellroute_loadgen.bell.experiment import device_test
from bellroute_loadgen.bell.play import Plan
from bellroute_proto.v1 import device_pb2
from bellroute_proto.v1.device_pb2 import Reading
from tests import devices
from tests.devices import Sound, misreports, served


@pytest.fixture(autouse=True)
def no_wait_for_heralds(monkeypatch):
    monkeypatch.setattr(play, "_NAMED_WAIT_S", 0)


async def examine(device, **options):
    with served(device) as addresses:
        result = await device_test(addresses, Plan(3000), tick_s=1e-5, **options)
    return result, {check.name: check for check in result.checks}


def sound(**attributes):
    device = Sound()
    vars(device).update(attributes)
    return device


async def test_a_sound_device_passes_every_check():
    result, checks = await examine(sound(name="lab \x1b[2J[red]"))
    assert [check.passed for check in checks.values()] == [True] * 8
    assert (result.valid, result.emulated, result.expected_chsh) == (True, False, None)
    assert "Answered by: lab ?[2J[red] (a device)" in words.lines(result)


@pytest.mark.parametrize(
    "fault, check, detail",
    [
        (devices.Dark, "delivers pairs", "0 were measured"),
        (misreports("outcome", 0), "valid readings", "outcome 0"),
        (misreports("bell_state", 7), "valid readings", "Bell state 7"),
        (misreports("fidelity", math.nan), "valid readings", "fidelity nan"),
        (misreports("state", Reading.STATE_UNKNOWN_RUN), "valid readings", "UNKNOWN_RUN"),
        (misreports("state", Reading.STATE_NO_PAIR), "ends agree", "whether there is a pair"),
        (misreports("herald", 5), "ends agree", "the herald"),
        (misreports("bell_state", 0), "ends agree", "the Bell state"),
        (misreports("fidelity", 0.9), "ends agree", "the fidelity"),
        (devices.MeasuresAgain, "measured once", "measured again"),
        (devices.RunsSharePairs, "measured once", "the herald of another index"),
        (devices.Stuck, "fair marginals", "B read +1 in 100.0%"),
        (devices.Signals, "fair marginals", "when the other's was"),
        (devices.SamplesUnfairly, "fair detection", "B detected"),
        (devices.IgnoresBellState, "correlation", "should be 2.828"),
        (devices.BeyondQuantum, "correlation", "S is 4.000"),
        (devices.NeverExpires, "expiry", "had not expired"),
    ],
)
@pytest.mark.slow
async def test_each_fault_fails_its_check(fault, check, detail):
    device = fault()
    if check != "expiry":
        device.expiry_s = 1e6  # So that the test does not wait for it.
    result, checks = await examine(device)
    assert checks[check].passed is False
    assert detail in checks[check].detail
    assert not result.valid
    assert not words.verdict(result).startswith("Above")


async def test_a_long_expiry_is_said_to_be_unchecked():
    result, checks = await examine(sound(expiry_s=30))
    assert (checks["expiry"].passed, result.valid) == (None, True)
    assert "--wait-for-expiry" in checks["expiry"].detail


async def test_a_readout_error_that_the_device_does_not_have_fails_the_correlation():
    _, checks = await examine(sound(expiry_s=30), link=Link(readout_error=0.1))
    assert "should be 1.810" in checks["correlation"].detail


@pytest.mark.parametrize(
    "attributes, cause",
    [
        ({"emulated": True}, "test it with --broker"),
        ({"expiry_s": 0}, "gives 0 as its expiry_s"),
        ({"expiry_s": math.nan}, "gives nan as its expiry_s"),
        ({"Measure": lambda *_: device_pb2.MeasureReply()}, "device A at .* gave 0 readings for"),
    ],
)
async def test_a_device_that_cannot_be_tested_is_named(attributes, cause):
    with pytest.raises(StackError, match=cause):
        await examine(sound(**attributes))
