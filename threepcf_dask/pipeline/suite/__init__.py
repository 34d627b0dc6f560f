"""A suite of mocks: many runs on one cluster, and their mean and covariance.

The workers do each mock's whole work, in `tasks`. The driver hands it out, and keeps their rows in a `ledger`.
"""

from .choices import Common
from .doubts import failure
from .forecast import of_suite
from .gathering import reduce_suite
from .ledger import SuiteLedger, kept_stamp, side_by_side
from .members import Holdings, members_of, stored_mock
from .pairing import Mock, has_shared_randoms, mocks_of
from .run import require_a_sound_mock, run_suite
from .tasks import read_mock

__all__ = [
    "Common",
    "Holdings",
    "Mock",
    "SuiteLedger",
    "failure",
    "has_shared_randoms",
    "kept_stamp",
    "members_of",
    "mocks_of",
    "of_suite",
    "read_mock",
    "reduce_suite",
    "require_a_sound_mock",
    "run_suite",
    "side_by_side", "stored_mock",
]  # fmt: skip
