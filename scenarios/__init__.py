"""The settings model, the bundled scenarios and example scripts."""

from .loading import load
from .model import Scenario

__all__ = ["Scenario", "load"]
