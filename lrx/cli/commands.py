"""The commands and their options, and how each way of failing ends."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import click

from lrx.cli.garbage import collecting_seldom
from lrx.cli.signals import ending_at_once
from lrx.cli.terminal import discard_output, say, showing_messages
from lrx.errors import LONG_WIDTH, ComputationError, InputError, shorten
from lrx.version import __version__

# Exit statuses. The last is the shell's for a process that Ctrl-C has ended.
_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130

_PATH = click.Path(path_type=Path, readable=False)


class _Program(click.Group):
    """The group of commands. It turns each expected failure into a short message and an exit status."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            with showing_messages(), ending_at_once(), collecting_seldom():
                return super().invoke(ctx)
        except InputError as error:
            problem, status = f"Error: {error}", _BAD_INPUT
        except ComputationError as error:
            problem, status = f"Error: {error}", _FAILED
        except MemoryError:
            problem, status = "Error: out of memory. Use fewer points, particles or basis functions.", _FAILED
        except BrokenPipeError:  # as in `lrx predict ... | head`
            discard_output(sys.stdout)
            ctx.exit(0)
        except OSError as error:
            problem, status = f"Error: {shorten(error, LONG_WIDTH)}", _FAILED
        except KeyboardInterrupt:
            problem, status = "Interrupted.", _INTERRUPTED
        say(problem)
        ctx.exit(status)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="lrx", message="%(prog)s %(version)s")
def main() -> None:
    """Write a function or a data set as a sum of basis functions and ridge functions.

    Start with `lrx init`, then `lrx fit config.yaml`.
    """


Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def _options(*options: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_config = _options(
    click.argument("config", type=_PATH),
    click.option("--param", "parameters", multiple=True, metavar="NAME=VALUE", help="Change a parameter."),
    click.option("--set", "settings", multiple=True, metavar="KEY.PATH=VALUE", help="Change any key."),
)
_threads = click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: all cores.")
_running = _options(
    _threads,
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
    click.option("--resume", is_flag=True, help="Continue from where an earlier run stopped."),
    click.option("--cluster", metavar="ADDRESS|local:N", help="Compute on Dask workers."),
)
_writing = _options(
    click.option("--out", type=_PATH, metavar="DIR", help="Default: outputs/<config name>."),
    click.option("--no-plots", is_flag=True, help="Draw no figure."),
)
_reading = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="How to read the file, such as skip_rows, sheet, delimiter, decimal, date_order or missing.",
)


def _run(
    command: Literal["fit", "train"],
    config: Path,
    parameters: tuple[str, ...],
    settings: tuple[str, ...],
    out: Path | None,
    no_plots: bool,
    **running: Any,
) -> None:
    from lrx.cli.reading import assignments
    from lrx.config import load_config

    source = load_config(config, parameters, settings)
    training = source.experiment().training  # a bad config is reported before Numba is loaded
    for name in assignments("--param", parameters):
        if command == "train" and training and name in training.parameters:
            say(f"Note: --param has no effect on {name}, which is trained over its range.")
    from lrx.cli.jobs import Session
    from lrx.cli.summary import summary

    folder = out or Path("outputs", config.stem)
    with Session(**running) as session:
        job = session.fit if command == "fit" else session.train
        document, files = job(source, folder, plots=not no_plots)
    say(f"{summary(document)}\nWritten to {folder}: {', '.join(files)}", err=False)
    if document.status == "interrupted":
        say("Interrupted. The best so far was written; --resume continues.")
        sys.exit(_INTERRUPTED)


def _run_each(
    patterns: list[str],
    config: Path,
    parameters: tuple[str, ...],
    settings: tuple[str, ...],
    out: Path | None,
    no_plots: bool,
    resume: bool,
    **running: Any,
) -> None:
    from lrx.cli.each.command import fit_each
    from lrx.cli.each.fits import Batch
    from lrx.config import load_config

    batch = Batch(load_config(config, parameters, settings), plots=not no_plots, resume=resume)
    if not fit_each(batch, patterns, out or Path("outputs", config.stem), **running):
        sys.exit(_FAILED)


@main.command(context_settings={"allow_extra_args": True})
@_config
@click.option("--each", multiple=True, metavar="PATTERN", help='Fit each file that matches, such as "scans/*.tif".')
@_writing
@_running
def fit(each: tuple[str, ...], **options: Any) -> None:
    """Fit the expansion that CONFIG describes."""
    further = click.get_current_context().args  # the shell turns a pattern without quotes into several arguments
    if each:
        _run_each([*each, *further], **options)
    elif further:
        raise click.UsageError(f"Got an extra argument ({shorten(further[0])}). To fit many data files, use --each.")
    else:
        _run("fit", **options)


@main.command()
@_config
@_writing
@_running
def train(**options: Any) -> None:
    """Train a model over the parameters in CONFIG's `training` section."""
    _run("train", **options)


@main.command()
@click.argument("result", type=_PATH, metavar="RESULT_OR_MODEL.json")
@click.argument("points", type=_PATH)
@click.option("--param", "parameters", multiple=True, metavar="NAME=VALUE", help="A parameter of a model.")
@click.option("--out", type=_PATH, metavar="FILE.csv", help="Default: standard output.")
@_reading
def predict(**options: Any) -> None:
    """Evaluate a result or a model at the points in a data file."""
    from lrx.cli.predict import predict_file

    predict_file(**options)


@main.command()
@click.argument("model", type=_PATH, metavar="MODEL.json")
@click.argument("data", type=_PATH)
@click.option("--param", "parameters", multiple=True, metavar="NAME=VALUE", help="A parameter that is known.")
@click.option("--noise", type=float, metavar="SIGMA", help="Of a measurement. Default: estimated from the misfit.")
@click.option("--out", type=_PATH, metavar="FILE.json", help="Also write the answer to this file.")
@_reading
def infer(**options: Any) -> None:
    """Find the parameters at which a model explains the measurements in DATA."""
    from lrx.cli.infer import infer_file

    infer_file(**options)


@main.command()
@click.argument("names", nargs=-1, metavar="NAME... | all")
@click.option("--list", "listing", is_flag=True, help="List the experiments.")
@click.option("--out", type=_PATH, default="outputs/paper", metavar="DIR", help="Default: outputs/paper.")
@click.option("--set", "settings", multiple=True, metavar="KEY.PATH=VALUE", help="Change a key of every config.")
@_running
def reproduce(names: tuple[str, ...], listing: bool, out: Path, settings: tuple[str, ...], **options: Any) -> None:
    """Run experiments of the paper by Greif, Junk and Urban."""
    from lrx.paper.catalogue import choose, table

    if listing:
        say(table(), err=False)
        return
    experiments = choose(names)
    from lrx.cli.jobs import Session
    from lrx.cli.reproduce import reproduce_all

    reproduce_all(experiments, out, settings, Session(**options))


@main.command()
@_config
@_threads
def check(config: Path, parameters: tuple[str, ...], settings: tuple[str, ...], threads: int | None) -> None:
    """Validate CONFIG and say what the run would be."""
    from lrx.config import load_config

    source = load_config(config, parameters, settings)
    source.experiment()
    from lrx.forecast import forecast

    facts = "".join(f"\n  {name:<10} {text}" for name, text in forecast(source, threads))
    say(f"{config} is valid.{facts}", err=False)


@main.command()
@click.argument("file", type=_PATH, default="config.yaml")
@click.option(
    "--from",
    "data",
    type=_PATH,
    metavar="DATA_FILE",
    help="Write a config that fits this file, folder of frames, or pattern in quotes.",
)
@_reading
def init(**options: Any) -> None:
    """Write a commented starter config to FILE (default: config.yaml)."""
    from lrx.cli.starter import write_starter

    write_starter(**options)
