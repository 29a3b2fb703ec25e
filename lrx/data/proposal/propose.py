"""A first guess at the target for a data file."""

import re
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from lrx.data.files import guarded, open_data
from lrx.data.markers import suspected_markers
from lrx.data.names import FULL_CIRCLE, is_longitude, listing
from lrx.data.options import TableOptions
from lrx.data.proposal.arrays import propose_arrays
from lrx.data.proposal.columns import propose_table
from lrx.data.proposal.dimensions import propose_named
from lrx.data.proposal.draft import MOST_NAMED, TIME, Proposal
from lrx.data.proposal.roles import is_coordinate, is_value
from lrx.data.samples import Samples, read_samples
from lrx.data.source import DataSource
from lrx.data.stores.store import Store
from lrx.data.tables.table import Table
from lrx.errors import InputError, shorten

# Arrays that only describe another one.
_ABOUT_DATA = re.compile(
    r"(?<![a-z])(?:qc|flags?|quality|mask|err|error|std|uncertainty|count)(?![a-z])", re.IGNORECASE
)
# Among the first few sheets, one with this many times the rows of the first is taken for the data.
_SHEETS_LOOKED_AT, _MUCH_FULLER = 5, 3
_LONGEST_COMMENT = 1000
# Longitudes close on themselves if the gap across the seam is at most this many of their widest steps.
_SEAM_STEPS = 1.01


def propose(path: Path, options: TableOptions | None = None) -> Proposal:
    """Look at a file. The target that is proposed has been read once, so it is known to work."""
    options = options or TableOptions()
    proposal = Proposal({"file": str(path), **options.model_dump(exclude_defaults=True)})
    with guarded(path.name), ExitStack() as stack:
        data = open_data(path, options, stack)
        if isinstance(data, Table):
            propose_table(_fullest_sheet(data, path, stack, proposal), proposal)
        else:
            _propose_store(data, proposal)
    source = DataSource.model_validate(proposal.target)
    samples = read_samples(source, Path())
    if source.missing is None and (markers := suspected_markers(samples.values)):
        proposal.target["missing"] = markers
        proposal.comments.append(f"Guessed: {listing([f'{marker:g}' for marker in markers])} stands for no value.")
        samples = read_samples(DataSource.model_validate(proposal.target), Path())
    _describe(samples, source.names, proposal)
    proposal.comments = [shorten(line, _LONGEST_COMMENT) for line in proposal.comments]
    return proposal


def _fullest_sheet(table: Table, path: Path, stack: ExitStack, proposal: Proposal) -> Table:
    """A workbook often opens with a sheet about the experiment."""
    for title in table.other_sheets[:_SHEETS_LOOKED_AT]:
        with suppress(InputError):
            other = open_data(path, table.options.model_copy(update={"sheet": title}), stack)
            if isinstance(other, Table) and len(other.head) > _MUCH_FULLER * len(table.head):
                proposal.target["sheet"] = title
                return other
    return table


def _propose_store(store: Store, proposal: Proposal) -> None:
    held = [f"{name or 'an array of shape'} {a.shape}" for name, a in store.arrays.items() if not a.is_count]
    proposal.comments.append(f"{store.file} holds {listing(held, MOST_NAMED)}.")
    arrays = store.data_arrays() or store.arrays

    def rank(name: str) -> tuple[int, bool, bool, bool]:
        return arrays[name].size, is_value(name), not is_coordinate(name), not _ABOUT_DATA.search(name)

    largest = store.main or max(arrays, key=rank)
    if not store.arrays[largest].size:
        raise InputError(f"The arrays in {store.file} are empty.", "Check that it is the right file.", ("file",))
    if store.arrays[largest].dimensions and len(store.arrays[largest].extent) > 1:
        propose_named(store, largest, proposal)
    else:
        propose_arrays(store, largest, proposal)


def _describe(samples: Samples, variables: tuple[str, ...], proposal: Proposal) -> None:
    """Add what only the samples show."""
    if proposal.blanks:
        proposal.comments.append(
            f"The file does not give {' or '.join(proposal.blanks)}; what stands there is made up."
        )
    for name, axis in samples.metadata.dates.items():
        proposal.comments.append(
            f"{name} counts {axis.unit} since {axis.start}. For another unit, write "
            f"`{name}: {{name: {samples.metadata.sources.get(name, 'NAME')}, unit: {_other_unit(axis.unit)}}}`."
        )
    proposal.comments += [note for note in samples.notes if not note.startswith("`rest` is")]
    proposal.is_wave = len(variables) == 2 and variables[0] == TIME
    if proposal.is_wave and is_longitude(variables[1]):
        longitudes = np.unique(samples.points[:, 1])
        seam = FULL_CIRCLE - np.ptp(longitudes)
        if longitudes.size > 2 and 0 <= seam <= _SEAM_STEPS * np.diff(longitudes).max():
            proposal.period = FULL_CIRCLE


def _other_unit(unit: str) -> str:
    if unit == "days":
        return "hours"
    return "days"
