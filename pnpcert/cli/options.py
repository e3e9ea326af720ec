"""Arguments and options that several commands share."""

import functools
import glob
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from pnpcert.core.spectrum import MODEL_BAND_HZ
from pnpcert.scans.reader import SIDECAR_SUFFIX

Command = Callable[..., Any]


class Number(click.FloatRange):
    """A float in a range, and never NaN."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("it must be a number", param, ctx)
        return number


class Numbers(click.types.StringParamType):
    """Numbers parted by commas."""

    name = "numbers"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            numbers = [float(item) for item in value.split(",")]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            self.fail(f"{value!r} is not a list such as 20,30", param, ctx)
        return numbers


POSITIVE = Number(0, math.inf, min_open=True, max_open=True)
NOT_NEGATIVE = Number(0, math.inf, max_open=True)
FILE = click.Path(path_type=Path, readable=False)


def choice(*values: str) -> Any:
    return click.Choice(values, case_sensitive=False)


def _expanded(ctx: click.Context, param: click.Parameter, patterns: Sequence[str]) -> list[str]:
    """Expand wildcards, as a Windows shell does not. Leave out sidecars that one caught."""
    paths: list[str] = []
    for pattern in patterns:
        wild = not Path(pattern).exists() and any(sign in pattern for sign in "*?[")
        paths += (sorted(glob.glob(pattern, recursive=True)) if wild else []) or [pattern]  # noqa: PTH207
    given = set(paths)
    return [
        p
        for p in paths
        if not (p.endswith(SIDECAR_SUFFIX) and p.removesuffix(SIDECAR_SUFFIX) in given)
    ]


scans = click.argument("scans", metavar="SCAN...", nargs=-1, required=True, callback=_expanded)


def standard_option(
    required: bool = True, help: str = "The standard's JSON file.", multiple: bool = False
) -> Callable[[Command], Command]:
    """`--m`, `-m` or `--standard`, handed over as `standard` (`standards`, if there are many)."""
    return click.option(
        "--m",
        "-m",
        "--standard",
        "standards" if multiple else "standard",
        type=FILE,
        required=required,
        multiple=multiple,
        metavar="STANDARD",
        help=help,
    )


standard = standard_option()
json_output = click.option(
    "--json",
    "json_path",
    type=FILE,
    metavar="FILE",
    help="Write the result as JSON; - for standard output.",
)
band = click.option(
    "--band",
    type=NOT_NEGATIVE,
    nargs=2,
    metavar="LO HI",
    help="The band in Hz.  [default: what all scans share]",
)
model_band = click.option(
    "--band",
    type=POSITIVE,
    nargs=2,
    default=MODEL_BAND_HZ,
    metavar="LO HI",
    help="Where the model is sampled, in Hz.  [default: 1 1000]",
)
scan_error = click.option(
    "--scan-error",
    type=Number(0, 100),
    default=0.0,
    metavar="PERCENT",
    callback=lambda ctx, param, percent: percent / 100,
    help="The scans' known accuracy, which the margin must exceed.",
)


def _plot_path(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("name a .png, .svg or .pdf file")
    return path


plot = click.option(
    "--plot", type=FILE, metavar="FILE", callback=_plot_path, help="Draw it, as .png, .svg or .pdf."
)


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda f, each: each(f), reversed(decorators), command)


report = stacked(
    click.option(
        "--report", type=FILE, metavar="FILE.html", help="Write a self-contained HTML report."
    ),
    click.option("--no-spectrum", is_flag=True, help="Leave the spectra out of the report."),
)
workers = stacked(
    click.option(
        "--jobs", "-j", type=click.IntRange(1), help="Worker processes.  [default: every core]"
    ),
    click.option(
        "--dask", metavar="ADDRESS", help="Run on this Dask scheduler, or 'local' to start one."
    ),
)
