"""The `cosmology` section."""

from .section import Positive, Section


class CosmologyConfig(Section):
    Om0: Positive
