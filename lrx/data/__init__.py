"""Data files to arrays."""

from lrx.data.samples import Samples, read_samples
from lrx.data.source import DataSource

__all__ = ["DataSource", "Samples", "read_samples"]
