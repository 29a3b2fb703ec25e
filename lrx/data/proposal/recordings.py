"""The target for traces: a shot, a seismic array, or the channels of a sound file."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from lrx.data.kinds import HEAD_BYTES, is_station_xml
from lrx.data.names import listing
from lrx.data.options import TableOptions
from lrx.data.proposal.draft import TIME, Entry, Proposal
from lrx.data.stations import read_stations
from lrx.data.stores import traces
from lrx.data.stores.shots import DISTANCE, OFFSET, Line
from lrx.data.stores.traces import Traces
from lrx.errors import InputError
from lrx.words import counted

# Looking for StationXML beside the traces, at most this many files are opened.
_MOST_NEIGHBOURS = 20
# Of a longer recording, this many samples are proposed. With their coordinates they take 320 MB.
_MOST_SAMPLES = 10_000_000


def propose_traces(store: Traces, folder: Path, proposal: Proposal) -> None:
    select = store.choose({}, [], guess=True)
    count, length = store.arrays[traces.TRACES].shape
    proposal.comments.append(f"{store.file} holds a record of {counted(count, 'trace')} with {length:,} samples each.")
    variables: dict[str, Entry] = {TIME: traces.TIME}
    if store.arrays[traces.TIME].is_count:
        variables[TIME] = proposal.leave_blank(TIME, "the time of the first sample, and the step")
    proposal.target["value"] = traces.TRACES
    if count > 1:
        variables |= _places(store, folder, proposal)
    proposal.set_variables(variables)
    proposal.certain.update(variables)
    if all(name in proposal.blanks for name in variables) and count > 1:
        proposal.target["axes"] = list(reversed(variables))
    if select:
        proposal.target["select"] = {name: _plain(value) for name, value in select.items()}
        proposal.comments.append(f"Check `select`: the file has several of {listing(list(select))}, and one is read.")
    if count * length > _MOST_SAMPLES and store.headers.names:
        _take_the_start(store, proposal)
    proposal.offers_span = bool(store.headers.names)


def _take_the_start(store: Traces, proposal: Proposal) -> None:
    count, length = store.arrays[traces.TRACES].shape
    times = store.arrays[traces.TIME]
    # With a row of times for each trace, the rows of those that start later are NaN here.
    first_two = times.load((slice(None), slice(2))[-len(times.shape) :])
    step = float(np.nanmin(np.diff(first_two)))
    proposal.domain = {TIME: (0.0, step * (_MOST_SAMPLES // count))}
    proposal.comments.append(f"The record lasts {step * length:,.0f} s, of which `domain` takes the start.")


def _plain(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _places(store: Traces, folder: Path, proposal: Proposal) -> dict[str, Entry]:
    arrays, count = store.arrays, len(store.kept)
    if "places" not in proposal.target and "x" in store.refused and (path := _station_xml(store, folder)):
        proposal.target["places"] = str(path)
        proposal.comments.append(f"Guessed: the places are those in {path.name}, which lies beside the traces.")
    if "places" in proposal.target:
        return proposal.places_from_file()
    if "x" in arrays:
        return {"x": "x", "y": "y"}
    if "receiver_x" in arrays and "receiver_y" in arrays:
        receivers = np.column_stack([arrays[name].load((slice(None),)) for name in ("receiver_x", "receiver_y")])
        if not Line.through(receivers).is_straight:
            proposal.comments.append(
                "The receivers do not lie on one line. For the distance from the shot, use `offset`."
            )
            return {"x": "receiver_x", "y": "receiver_y"}
    for label in (store.usual_place, OFFSET, DISTANCE, "cdp_x", "cdp_y", "source_x", "source_y"):
        if label in arrays:
            return {label if label == OFFSET else "x": label}
    # A shot's receivers mostly lie on a line. Microphones and stations mostly do not.
    is_array = bool(store.headers.names) and count > 2 and OFFSET not in store.refused
    if not is_array:
        place = proposal.leave_blank("x", f"where the {count:,} traces are, as {{start, step}} or as a list")
        proposal.say_speed_unit("x", "traces", "sample")
        return {"x": place}
    names = listing([store.headers.names[index][-1] for index in store.kept])
    proposal.blanks["x"] = f"a place for each of the sensors {names}, in that order"
    proposal.blanks["y"] = "the same; remove this line if the sensors lie on one line"
    proposal.comments.append("In place of x and y, `places: FILE` takes a table with the columns name, x and y.")
    return {"x": list(range(count)), "y": [0] * count}


def _station_xml(store: Traces, folder: Path) -> Path | None:
    """The first file of StationXML in the folder that knows all the sensors."""
    for path in islice(sorted(path for path in folder.iterdir() if re.search("(?i)xml$", path.name)), _MOST_NEIGHBOURS):
        with suppress(InputError, OSError):
            if not path.is_file():
                continue
            with path.open("rb") as stream:
                if not is_station_xml(stream.read(HEAD_BYTES)):
                    continue
            stations = read_stations(path, TableOptions())
            if all(stations.knows(store.headers.names[index]) for index in store.kept):
                return path
    return None
