import shlex

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from bellroute import Link
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.quantum.presets import PRESETS
from bellroute.solver.planning import make_plan
from bellroute_cli.groups import options
from bellroute_cli.study import experiment_options
from bellroute_console import form


def parsed(command):
    """The experiment and transport that `bench`'s options make of a command line."""
    app, found = typer.Typer(), []

    @app.command()
    @options("experiment", experiment_options)
    def bench(experiment, transport: str = "http"):
        found.append((experiment, transport))

    program, name, *words = shlex.split(command)
    assert (program, name) == ("bellroute", "bench")
    assert CliRunner().invoke(app, words).exit_code == 0
    return found[0]


FORMS = st.fixed_dictionaries(
    {},
    optional={
        "load": st.sampled_from(["0.5", " .9 "]),
        "split": st.sampled_from(["0", "0.35"]),
        "sizes": st.sampled_from(["gamma:2", "values:1, 10"]),
        "arrivals": st.sampled_from(["deterministic", "mmpp:0.1"]),
        "pairing": st.just("clock:1.5"),
        "warmup_rate": st.just("2"),
        "policies": st.lists(st.sampled_from(list(form.POLICIES)), min_size=1).map(",".join),
        "source": st.sampled_from(["live", "blind"]),
        "link": st.sampled_from(list(PRESETS)),
        "fidelity": st.just("0.97"),
        "availability": st.just("0.5"),
        "order": st.just("short-first"),
        "efficiency": st.just("0.95"),
        "force_entangled": st.just("on"),
        "pairs": st.just("300"),
        "seed": st.sampled_from(["7", "-3"]),
        "mean_service_ms": st.just("20"),
        "transport": st.just("grpc"),
    },
)


@given(FORMS)
def test_the_command_line_runs_the_same_experiment(values):
    choice = form.read(values)
    experiment, transport = parsed(choice.command)
    assert (experiment.unit_s, transport) == (choice.experiment.unit_s, choice.transport)
    assert vars(experiment.settings) | {"mean_service_ms": 0} == vars(
        choice.experiment.settings
    ) | {"mean_service_ms": 0}


def test_a_run_takes_the_fleet_of_its_stack():
    choice = form.read({"pairing": "none"}, Fleet(3, 2, 4, (1, 0.5)))
    assert choice.command == (
        "bellroute bench --routers 3 --slots 4 --speeds 1.0,0.5 --pairing none --pairs 5000"
    )
    assert choice.turn_s == pytest.approx(5000 / (0.8 * 6 / 3) * 0.005)


def test_every_offered_policy_exists():
    experiment = form.read({"policies": ",".join(form.POLICIES)}).experiment
    assert list(make_plan(experiment).rules) == list(form.POLICIES)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("load", "1"),
        ("load", "nan"),
        ("load", 0.5),
        ("split", ""),
        ("pairs", "1.5"),
        ("pairs", "100001"),
        ("seed", "x"),
        ("sizes", "zipf"),
        ("sizes", "values:" + "1," * 200),
        ("arrivals", "trace"),
        ("pairing", "clock:0"),
        ("warmup_rate", "-1"),
        ("policies", ""),
        ("policies", "oracle"),
        ("policies", "entangled,my_policy:Mine"),
        ("source", "magic"),
        ("link", "link.toml"),
        ("fidelity", "1.2"),
        ("availability", "inf"),
        ("mean_service_ms", "0.01"),
        ("transport", "pigeon"),
    ],
)
def test_a_wrong_value_names_its_field(field, value):
    with pytest.raises(InputError) as caught:
        form.read({field: value})
    assert caught.value.option == field


def test_a_link_file_is_refused_even_if_it_exists(tmp_path):
    (tmp_path / "link.toml").write_text("fidelity = 0.9")
    with pytest.raises(InputError, match="link must be one of"):
        form.read({"link": str(tmp_path / "link.toml")})


@pytest.mark.parametrize("name", ["trace", "strategy", "broker", "router_a", "out"])
def test_options_that_name_a_file_or_an_address_do_not_exist(name):
    with pytest.raises(InputError, match="has no option"):
        form.read({name: "x"})


@given(st.sampled_from(list(form.DEFAULTS)), st.text(max_size=12))
def test_any_text_is_accepted_or_refused_beside_its_field(field, text):
    try:
        assert form.read({field: text}).values[field] == text.strip()
    except InputError as error:
        assert error.option == field


def test_the_form_takes_a_kind_of_noise_or_a_pasted_density_matrix():
    named = form.read({"fidelity": "0.92", "noise": "dephasing"})
    assert parsed(named.command)[0].link == named.experiment.link != Link(0.92)
    pasted = form.read({"state": "0.5 0 0 0.42\t0 0 0 0  0 0 0 0  0.42 0 0 0.5"})
    assert pasted.experiment.link.fidelity == 0.92 and "--state <(echo '0.5 0" in pasted.command
    with pytest.raises(InputError, match="trace 2") as refused:
        form.read({"state": "1 0 0 1"})
    assert refused.value.option == "state"
