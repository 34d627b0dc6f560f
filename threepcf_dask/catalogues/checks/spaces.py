"""Whether the data are in one redshift space, and shifted along the line of sight."""

import logging
from collections.abc import Sequence
from itertools import permutations

from ..redshift_space import Space
from ..source import Source

log = logging.getLogger(__name__)


def _differ(one: Space, other: Space) -> bool:
    """Plain positions may be shifted already. They are doubted if they have twins, or if the others are moved here."""
    if not other.by:
        return one.computed or bool(one.by and other.unused)
    pairs = (one.axis, other.axis), (one.redshift, other.redshift)
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _state(space: Space) -> str:
    if not space.by:
        return "is not shifted" + f", though it has {space.unused}" * bool(space.unused)
    when = "" if space.redshift is None else f" at redshift {space.redshift:g}"
    return f"is shifted{f' along {space.axis}' * bool(space.axis)} by {space.by}{when}"


def warn_of_other_spaces(data: Sequence[Source], sight: str | None) -> None:
    """`sight` is the line of sight, where the counts depend on it."""
    spaces = {piece.conversion.space: each.place.title or each.label for each in data for piece in each.pieces}
    if pair := next((pair for pair in permutations(spaces, 2) if _differ(*pair)), None):
        log.warning(
            "the data are not in one redshift space: %s. Give them the same `redshift_space` or `columns`, unless a "
            "file is already shifted",
            ", and ".join(f"{spaces[space]} {_state(space)}" for space in pair),
        )
    elif sight and (space := next((space for space in spaces if space.axis not in (None, sight)), None)):
        log.warning(
            "the line of sight is %s, but %s moves the points along %s. Give `line_of_sight: %s`",
            sight, space.by, space.axis, space.axis,
        )  # fmt: skip
