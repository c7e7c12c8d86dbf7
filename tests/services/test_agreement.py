import pytest

from tests.stacks import eventually, http, local_stack, status, url


def test_routers_with_one_standing_run_agree(shared_stack):
    eventually(lambda: status(shared_stack, "broker")["standing_runs_differ"] is False)


@pytest.mark.slow
def test_the_broker_warns_of_routers_whose_standing_runs_differ():
    with local_stack({"router-b": {"test_share": 0.01}}) as local:
        eventually(lambda: status(local, "broker")["standing_runs_differ"])
        assert "standing_runs_differ 1.0" in http.get(url(local, "broker", "/metrics")).text
        assert "standing runs differ" in local.log_of("broker").read_text()
