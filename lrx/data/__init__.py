"""Data files to arrays."""

from lrx.data.propose import propose_target
from lrx.data.samples import Samples, read_samples
from lrx.data.source import DataSource
from lrx.data.stream import stream_points

__all__ = ["DataSource", "Samples", "propose_target", "read_samples", "stream_points"]
