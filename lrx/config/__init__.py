"""YAML, or a dict, to a validated Experiment."""

from lrx.config.schema import Experiment
from lrx.config.source import Config, load_config

__all__ = ["Config", "Experiment", "load_config"]
