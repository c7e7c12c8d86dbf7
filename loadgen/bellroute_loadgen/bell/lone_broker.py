"""A local stack with only its broker, which is all that a Bell test talks to."""

from bellroute.experiment.runs import Standing
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, Settings
from bellroute.policies.balanced import ALWAYS_BUNCH
from bellroute.policies.strategy import Strategy
from bellroute_loadgen.stack.local import LocalStack

# Short enough that a test can watch halves expire.
EXPIRY_S = 2.0


class LoneBroker(LocalStack):
    """It starts in a fraction of a whole stack's time, with a standing run that needs no solver."""

    def __init__(self, expiry_s: float = EXPIRY_S) -> None:
        strategy = Strategy(
            policy="always-bunch",
            mean_service_ms=DEFAULT_MEAN_SERVICE_MS,
            load=Settings.load,
            split=0.0,
            rules={"always-bunch": ALWAYS_BUNCH},
        )
        super().__init__(Standing(strategy), {"broker": {"expiry_s": expiry_s}}, only=["broker"])
