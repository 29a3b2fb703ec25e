"""Data files and arrays to samples."""

from lrx.data.proposal.propose import propose
from lrx.data.samples import Samples, read_samples
from lrx.data.source import DataSource
from lrx.data.stream import PointFile

__all__ = ["DataSource", "PointFile", "Samples", "propose", "read_samples"]
