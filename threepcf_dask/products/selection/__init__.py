"""Chosen rows as one vector with its covariance, and the tests that can be made of it.

`choosing`, `given` and `joining` make the parts of a `vector.Selection`: its `noise`, and the `origin` of its values.
`chances` has the tests.
"""

from .choosing import select
from .vector import Selection

__all__ = ["Selection", "select"]
