"""`dadmpc fit`: from a log to a problem file."""

from pathlib import Path
from typing import Any

import click

from online.errors import InputError
from online.storage.files import write_atomically
from precompute.commands.console import progress_bar, suggest
from precompute.commands.log_options import log_options
from precompute.commands.outputs import refuse_overwriting
from precompute.errors import LogError
from precompute.logs.options import COMMA_OUTSIDE_BRACKETS, seconds_in

_FILE = click.Path(dir_okay=False, path_type=Path)
_LISTS = ("--states", "--inputs", "--known", "--minimise", "--maximise", "--raises", "--lowers")
_LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx")


class _CommandWithLists(click.Command):
    """Reads `--states a b` as `--states a --states b`, which click cannot do itself."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt_out: list[str] = []
        flag = None
        for word in args:
            if word.startswith("-") or word.lower().endswith(_LOG_SUFFIXES):
                flag = next((name for name in _LISTS if name == word.partition("=")[0]), None)
            elif flag and spelt_out[-1] != flag:
                spelt_out.append(flag)
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)


def _names(context: click.Context, option: click.Parameter, words: tuple[str, ...]) -> tuple[str, ...]:
    parts = (part.strip() for word in words for part in COMMA_OUTSIDE_BRACKETS.split(word))
    names = tuple(filter(None, parts))
    if (words and not names) or any(word.startswith("--") for word in words):
        raise click.BadParameter("give at least one column's name after it.")
    return names


def _seconds(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else seconds_in(text, "the sample time")
    except LogError:
        raise click.BadParameter(
            "give a positive number of seconds, or a time such as 15min or 1h."
        ) from None


def _by_name(context: click.Context, option: click.Parameter, words: tuple[str, ...]) -> dict[str, Any]:
    """Each NAME=LOW:HIGH as a pair with None for an empty side, or each NAME=SIZE as a number."""
    values: dict[str, Any] = {}
    is_range = ":" in str(option.metavar)
    for word in words:
        name, _, text = word.rpartition("=")
        try:
            sides = [float(side) if side.strip() else None for side in text.replace("−", "-").split(":")]
        except ValueError:
            sides = []
        if not name.strip() or len(sides) != 1 + is_range or sides == [None]:
            example = "Room=21:24, or Room=21: for no upper limit" if is_range else "Room=0.05"
            raise click.BadParameter(f"{word} is not {option.metavar}, as in {example}.")
        if name in values:
            raise click.BadParameter(f"{name} is given twice. Keep one.")
        values[name] = tuple(sides) if sides[1:] else sides[0]
    return values


def _pairs(context: click.Context, option: click.Parameter, words: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        name, _, state = (part.strip() for part in word.partition("="))
        if not (name and state):
            raise click.BadParameter(f"{word} is not {option.metavar}, as in Heater=Room.")
        if pairs.setdefault(name, state) != state:
            raise click.BadParameter(f"{name} is given twice. Keep one.")
    return pairs


@click.command(cls=_CommandWithLists, short_help="Fit a model to a log and write a problem file.")
@click.argument("paths", metavar="LOG.csv…", type=_FILE, nargs=-1, required=True)
@click.option(
    "--states",
    metavar="NAME…",
    multiple=True,
    required=True,
    callback=_names,
    help="The measured columns to keep within bounds.",
)
@click.option(
    "--inputs",
    metavar="NAME…",
    multiple=True,
    required=True,
    callback=_names,
    help="The columns that the controller will set.",
)
@click.option(
    "--known",
    metavar="NAME…",
    multiple=True,
    callback=_names,
    help="Measured outside influences, such as the weather.",
)
@click.option(
    "--limit",
    "limits",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=_by_name,
    help="A signal's limits; leave a side empty for none. With one on a state, the model is searched for.",
)
@click.option(
    "--setback",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=_by_name,
    help="The widest limits that a schedule will give a state, as at night.",
)
@click.option(
    "--noise",
    metavar="NAME=SIZE",
    multiple=True,
    callback=_by_name,
    help="The most by which a state's reading is off.  [default: half a coarse sensor's step]",
)
@click.option(
    "--minimise",
    metavar="NAME…",
    multiple=True,
    callback=_names,
    help="Pay for these inputs or states, in place of holding a reference.",
)
@click.option(
    "--maximise",
    metavar="NAME…",
    multiple=True,
    callback=_names,
    help="Earn from these inputs or states, such as a yield.",
)
@click.option(
    "--prefer",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=_by_name,
    help="Bounds that the plan keeps a state within where it can, with no guarantee.",
)
@click.option(
    "--raises",
    metavar="NAME…",
    multiple=True,
    callback=_names,
    help="More of these inputs raises their state. The backup rests on it.  [default: as the log shows]",
)
@click.option("--lowers", metavar="NAME…", multiple=True, callback=_names, help="More of these lowers it.")
@click.option(
    "--set-point-of",
    metavar="INPUT=STATE",
    multiple=True,
    callback=_pairs,
    help="The plant's own thermostat on that state delivers the input, and takes set points.",
)
@click.option("--alpha", type=float, help="The share of steps that may be out of bounds.  [default: 0.05]")
@click.option("-o", "--output", type=_FILE, help="The problem file to write.  [default: LOG.toml]")
@click.option(
    "--lags",
    type=click.IntRange(min=0),
    metavar="N",
    help="Also use the N samples before the present one, for slow thermal mass or a delay.  "
    "[default: 0, or searched for]",
)
@click.option(
    "--sample-time",
    metavar="TIME",
    callback=_seconds,
    help="Resample the log to this, in seconds or as 15min or 1h.  [default: its own, or searched for]",
)
@click.option(
    "--plot", type=_FILE, help="Draw the predictions and their errors in this .png, .svg or .pdf file."
)
@click.option("--force", is_flag=True, help="Replace the problem file if it exists.")
@log_options
def fit(paths: tuple[Path, ...], output: Path | None, plot: Path | None, force: bool, **wanted: Any) -> None:
    """Fit a linear model to a log, check it on data that was not fitted, and write a problem file.

    With a --limit on a state, this searches for the best model that can be certified, and the file needs
    no editing. Without, its limits are guesses from the log, each marked CHECK. Several logs are joined
    on time.
    """
    from precompute.commands.fit_summary import show_fit
    from precompute.fit.fitting import fit_problem

    output = output or paths[0].with_suffix(".toml")
    refuse_overwriting(output, *paths)
    if output.resolve().exists() and not force:
        raise InputError(
            f"{output}: this file exists, and may hold your edits. Name another with -o, or give --force."
        )
    if plot:
        from precompute.fit.plot import fit_figure
        from precompute.study.plot_style import picture, picture_format

        if plot.resolve() == output.resolve():
            raise click.UsageError("-o and --plot name the same file. Give each its own.")
        refuse_overwriting(plot, *paths)
        kind = picture_format(plot)
    with progress_bar() as progress:
        fitted = fit_problem(paths, folder=output.parent, progress=progress, **wanted)
        write_atomically(output, fitted.text.encode())
        if plot:
            progress("Drawing", 0, None)
            write_atomically(plot, picture(fit_figure(fitted), kind))

    show_fit(fitted, output)
    artifact = output.with_suffix(".h5")
    logs = [] if fitted.source.nameable else [word for path in paths for word in ("--log", path)]
    rows = [] if fitted.fit.refitted else ["--rows", "{}:{}".format(*fitted.fit.held_out)]
    suggest("sets", output, "-o", artifact, *logs)
    suggest("simulate", artifact, *(word for path in paths for word in ("--replay", path)), *rows)
    suggest("report", artifact, "-o", output.with_suffix(".html"))
