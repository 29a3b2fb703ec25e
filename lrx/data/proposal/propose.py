"""A first guess at the target for a data file."""

import glob
import re
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from lrx.data.calendars import time_unit
from lrx.data.files import guarded, open_data
from lrx.data.markers import suspected_markers
from lrx.data.names import FULL_CIRCLE, is_latitude, is_longitude, is_time, listing
from lrx.data.options import TableOptions
from lrx.data.paths import expand
from lrx.data.proposal.arrays import WIDEST_PLANE, propose_arrays
from lrx.data.proposal.columns import propose_table
from lrx.data.proposal.dimensions import propose_named
from lrx.data.proposal.draft import MOST_NAMED, TIME, Proposal
from lrx.data.proposal.recordings import propose_traces
from lrx.data.proposal.roles import is_coordinate, is_place, is_value, runs_east, runs_north
from lrx.data.samples import Samples, read_samples
from lrx.data.source import DataSource
from lrx.data.stores.store import Store
from lrx.data.stores.traces import Traces
from lrx.data.tables.fixed_width import UnevenRows
from lrx.data.tables.table import Table
from lrx.data.units import METRES_IN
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


def propose(path: Path, options: TableOptions | None = None, places: Path | None = None) -> Proposal:
    """Look at a file, a folder or a pattern. The target that is proposed has been read once, so it is known to work."""
    options = options or TableOptions()
    try:
        return _propose(path, options, places)
    except UnevenRows as error:
        proposal = _propose(path, options.model_copy(update={"widths": error.widths}), places)
        proposal.comments.append("Guessed: the columns have fixed `widths`, since some cells are blank.")
        return proposal


def _propose(path: Path, options: TableOptions, places: Path | None) -> Proposal:
    proposal = Proposal({"file": str(path), **options.model_dump(exclude_defaults=True)})
    if places is not None:
        proposal.target["places"] = str(places)
    with guarded(path.name), ExitStack() as stack:
        paths = expand(str(path), Path())
        data = open_data(paths, options, stack)
        if isinstance(data, Table):
            propose_table(_fullest_sheet(data, paths[0], stack, proposal), proposal)
        elif isinstance(data, Traces):
            propose_traces(_with_other_sensors(data, paths, stack, proposal), paths[0].parent, proposal)
        else:
            _propose_store(data, proposal)
    if places is not None and proposal.variables.get("x") != "x":  # a file of arrays, whose own places give way
        proposal.set_variables({TIME: proposal.variables.get(TIME, TIME), **proposal.places_from_file()})
        proposal.blanks.pop("x", None)
        proposal.target.pop("axes", None)
    samples = _samples(proposal)
    if _to_metres(samples, proposal):
        samples = _samples(proposal)
    if options.missing is None and (markers := suspected_markers(samples.values)):
        proposal.target["missing"] = markers
        proposal.comments.append(f"Guessed: {listing([f'{marker:g}' for marker in markers])} stands for no value.")
        samples = _samples(proposal)
    _describe(samples, tuple(proposal.variables), proposal)
    proposal.comments = [shorten(line, _LONGEST_COMMENT) for line in proposal.comments]
    return proposal


def _samples(proposal: Proposal) -> Samples:
    return read_samples(DataSource.model_validate(proposal.target).within(proposal.domain), Path())


def _with_other_sensors(store: Traces, paths: list[Path], stack: ExitStack, proposal: Proposal) -> Traces:
    """SAC and miniSEED often have a file for each sensor. Of one such file, those beside it may be the rest."""
    if len(paths) > 1 or store.origin is None or len(set(store.headers.labels["station"])) > 1 or not paths[0].suffix:
        return store
    pattern = Path(glob.escape(str(paths[0].parent)), f"*{glob.escape(paths[0].suffix)}")
    with suppress(InputError):
        others = open_data(expand(str(pattern), Path()), TableOptions(), stack)
        if isinstance(others, Traces) and len(set(others.headers.labels.get("station", ()))) > 1:
            proposal.target["file"] = str(pattern)
            proposal.comments.append(
                f"{store.file} holds one sensor. Guessed: the files {pattern.name} belong with it."
            )
            return others
    return store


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


def _to_metres(samples: Samples, proposal: Proposal) -> bool:
    """Make x and y of a longitude and a latitude that stand beside the time. Returns whether there were such."""
    names = list(proposal.variables)
    east, north = (next(filter(is_angle, names), None) for is_angle in (is_longitude, is_latitude))
    if len(names) != 3 or names[0] != TIME or east is None or north is None or {east, north} & proposal.blanks.keys():
        return False
    if np.ptp(samples.points[:, names.index(east)]) > WIDEST_PLANE:
        return False
    entries = proposal.variables
    proposal.set_variables({TIME: entries[TIME], "x": {"longitude": entries[east]}, "y": {"latitude": entries[north]}})
    proposal.certain.update("xy")
    if isinstance(axes := proposal.target.get("axes"), list):
        proposal.target["axes"] = [{east: "x", north: "y"}.get(name, name) for name in axes]
    return True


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
    is_plane = len(variables) == 3 and all(is_place(name) and not is_longitude(name) for name in variables[1:])
    proposal.is_wave = variables[0] == TIME and (len(variables) == 2 or is_plane)
    if variables[0] == TIME:
        _mark_guesses(samples, proposal)
    if proposal.offers_span:
        proposal.span = float(samples.points[:, 0].min()), float(samples.points[:, 0].max())
    if proposal.is_wave and not is_plane and is_longitude(variables[1], samples.metadata.units.get(variables[1], "")):
        longitudes = np.unique(samples.points[:, 1])
        seam = FULL_CIRCLE - np.ptp(longitudes)
        if longitudes.size > 2 and 0 <= seam <= _SEAM_STEPS * np.diff(longitudes).max():
            proposal.period = FULL_CIRCLE


def _mark_guesses(samples: Samples, proposal: Proposal) -> None:
    """A time or a place is a guess unless its name or its unit says what it is, and its numbers do more than count."""
    metadata = samples.metadata
    for (name, entry), numbers in zip(proposal.variables.items(), samples.points.T, strict=True):
        if name in {*proposal.blanks, *proposal.guesses, *proposal.certain, *metadata.dates}:
            continue
        label, unit = str(entry).rpartition(".")[2], metadata.units.get(name, "")
        role = "the time" if name == TIME else "a place"
        if name == TIME:
            is_stated = is_time(label) or bool(time_unit(unit))
        else:
            is_stated = is_place(label) or runs_east(label, unit) or runs_north(label, unit) or unit in METRES_IN
        source = f"column {entry}" if isinstance(entry, int) else f"'{shorten(entry)}'"
        if not is_stated:
            proposal.guesses[name] = f"that {source} is {role}"
        elif (
            not unit
            and numbers.min() in (0, 1)
            and not (numbers % 1).any()
            and (np.diff(np.unique(numbers)) == 1).all()
        ):
            proposal.guesses[name] = f"that {source} is {role}, and does not only count"


def _other_unit(unit: str) -> str:
    if unit == "days":
        return "hours"
    return "days"
