"""The orders of verification, by name."""

from obud.protocol.policies.baseline import TeslaFcfs, VerifyAll
from obud.protocol.policies.paper import Paper, TeslaOnly
from obud.protocol.policies.signed_only import SignedOnly
from obud.protocol.policies.triage import Triage
from obud.protocol.receiving.policy import BasePolicy

POLICIES: dict[str, type[BasePolicy]] = {
    "triage": Triage,
    "paper": Paper,
    "signed-only": SignedOnly,
    "tesla-only": TeslaOnly,
    "tesla-fcfs": TeslaFcfs,
    "verify-all": VerifyAll,
}
