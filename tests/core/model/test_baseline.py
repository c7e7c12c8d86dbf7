import numpy as np
import pytest
from scipy import integrate

from bellroute.errors import InputError
from bellroute.model.baseline import parse_baseline


@pytest.mark.parametrize("text", ["warmup", "setup:0.7", "linear"])
def test_speed_output_and_efficiency_describe_one_task(text):
    task, rate = parse_baseline(text, 0.5), 1.3
    assert task.output(np.array([0.0, 3.0])) == pytest.approx(
        [0, integrate.quad(task.speed, 0, 3, points=[0.7])[0]]
    )
    mean_output, _ = integrate.quad(
        lambda t: task.output(t) * rate * np.exp(-rate * t), 0, 50, points=[0.7]
    )
    assert task.efficiency(rate) == pytest.approx(mean_output * rate)


@pytest.mark.parametrize(("text", "rate"), [("setup", 1), ("setup:-1", 1), ("x", 1), ("warmup", 0)])
def test_a_bad_task_is_refused(text, rate):
    with pytest.raises(InputError, match=r"must be|needs a finite number"):
        parse_baseline(text, rate)
