"""The configuration: frozen, validated values, and how they are read from YAML."""

from .loading import load_config, parse_config
from .run import Config

__all__ = ["Config", "load_config", "parse_config"]
