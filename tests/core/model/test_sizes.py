import numpy as np
import pytest
from scipy import stats

from bellroute.errors import InputError
from bellroute.model.sizes import Empirical, parse_sizes

PEERS = {
    "exp": stats.expon(),
    "gamma:0.5": stats.gamma(0.5, scale=2),
    "gamma:3": stats.gamma(3, scale=1 / 3),
    "lognormal:0.8": stats.lognorm(0.8, scale=np.exp(-0.32)),
    "pareto:4": stats.pareto(4, scale=0.75),
}
MANY = Empirical(np.random.default_rng(1).lognormal(0, 1.5, 30_000))
ALL = {form: parse_sizes(form) for form in (*PEERS, "pareto:2.1", "values:0,1,1,10")} | {
    "many": MANY
}


@pytest.mark.parametrize("form", PEERS)
def test_moments_quantiles_and_samples_agree_with_scipy(form):
    sizes, peer = parse_sizes(form), PEERS[form]
    for order in range(3):
        expected = peer.expect(lambda x, order=order: x**order, lb=1.3)
        assert sizes.above(1.3, order) == pytest.approx(expected, rel=1e-6)
    assert sizes.second_moment == pytest.approx(peer.moment(2))
    assert sizes.upper_quantile(0.2, 0) == pytest.approx(peer.isf(0.2))
    assert sizes.above(sizes.upper_quantile(0.2, 1), 1) == pytest.approx(0.2)
    assert stats.kstest(sizes.sample(np.random.default_rng(0), 20_000), peer.cdf).pvalue > 1e-4


@pytest.mark.parametrize("form", ALL)
def test_samples_do_not_depend_on_chunks(form):
    whole, rng = ALL[form].sample(np.random.default_rng(3), 100), np.random.default_rng(3)
    assert np.array_equal(np.concatenate([ALL[form].sample(rng, n) for n in (1, 0, 99)]), whole)


@pytest.mark.parametrize("form", ALL)
def test_cells_lie_either_side_of_the_distribution_in_convex_order(form):
    sizes = ALL[form]
    cells = sizes.cells()
    for atoms in (cells.inner, cells.outer, sizes.fine()):
        assert (atoms.weights.sum(), atoms.weights @ atoms.sizes) == pytest.approx((1, 1))
    assert (cells.inner.sizes[:-1] < cells.cuts).all()
    assert (cells.cuts < cells.inner.sizes[1:]).all()
    for knee in (0.01, 0.7, 1.0, 2.9, 11.0):
        inner, outer = (
            a.weights @ np.maximum(a.sizes - knee, 0) for a in (cells.inner, cells.outer)
        )
        true = sizes.above(knee, 1) - knee * sizes.above(knee, 0)
        assert inner - 1e-10 <= true <= outer + 1e-10
        assert outer - inner < 1e-4


def test_values_are_scaled_to_mean_one_whatever_their_unit():
    for text in ("values:1,3", " Values:3e300, 1e300", "values:1e-300,3e-300"):
        assert parse_sizes(text).values == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("normal", "sizes must be exp"),
        ("exp:2", "sizes must be exp"),
        ("gamma", "needs a finite number"),
        ("gamma:0", "shape from 0.01"),
        ("lognormal:nan", "needs a finite number"),
        ("lognormal:9", "sigma from"),
        ("pareto:1.5", "no finite second moment"),
        ("values:", "needs a finite number"),
        ("values:1,-2", "at least 0"),
        ("values:0,0", "not all 0"),
    ],
)
def test_wrong_forms_are_refused(text, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_sizes(text)
    assert caught.value.option == "sizes"
