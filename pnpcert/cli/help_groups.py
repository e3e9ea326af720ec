"""`--help` with its options in groups. An option's name decides its group, in every command."""

from functools import partial

import click

from pnpcert.core.reading import ReadOptions

_OWN, _READING = "Options", "How to read a scan, where its file does not say"
_GROUPS = {
    "What is known of the scan's accuracy": ["--scan-error", "--channel-skew"],
    "What to write": [
        *("--output", "--json", "--report", "--no-spectrum", "--junit", "--markdown", "--csv"),
        *("--proof", "--plot", "--rescan-list", "--save-series", "--save-plant", "--verbose"),
    ],
    "Gates, for a CI job": ["--min-margin", "--max-scr", "--baseline", "--max-loss"],
    "What the certificate says of the device": [
        *("--manufacturer", "--product", "--firmware", "--scan-method"),
    ],
    "Where to run": ["--jobs", "--dask"],
}


def with_grouped_options(command: click.Command) -> click.Command:
    """The same command, whose help, and that of its subcommands, now lists options by group."""
    if isinstance(command, click.Group):
        for each in command.commands.values():
            with_grouped_options(each)
    else:
        command.format_options = partial(_format_options, command)  # type: ignore[method-assign]
    return command


def _format_options(
    command: click.Command, ctx: click.Context, formatter: click.HelpFormatter
) -> None:
    parameters = command.get_params(ctx)
    # A model's --f0 is no way to read a scan.
    reads_scans = any(parameter.name == "q_axis" for parameter in parameters)
    rows: dict[str, list[tuple[str, str]]] = {title: [] for title in (_OWN, *_GROUPS, _READING)}
    for parameter in parameters:
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
            rows[_group_of(parameter, reads_scans)].append(record)
    for title, records in rows.items():
        if records:
            with formatter.section(title):
                formatter.write_dl(records)


def _group_of(parameter: click.Parameter, reads_scans: bool) -> str:
    if reads_scans and parameter.name in ReadOptions.__struct_fields__:
        return _READING
    return next((title for title, flags in _GROUPS.items() if {*flags} & {*parameter.opts}), _OWN)
