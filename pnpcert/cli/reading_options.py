"""The options that say what a scan file does not."""

import functools
from typing import Any

import click

from pnpcert.cli.options import POSITIVE, Command, Number, choice, stacked
from pnpcert.core.reading import ReadOptions
from pnpcert.scans.reader import FORMATS

_READING = stacked(
    click.option("--f0", "f0_hz", type=POSITIVE, metavar="HZ", help="The nominal frequency."),
    click.option("--quantity", type=choice("admittance", "impedance"), help="What the file holds."),
    click.option("--q-axis", type=choice("leading", "lagging"), help="Whether q leads or lags d."),
    click.option("--current", type=choice("in", "out"), help="Into the device, or out of it."),
    click.option(
        "--frame-angle",
        "frame_angle_deg",
        type=Number(-360, 360),
        metavar="DEG",
        help="The terminal voltage's angle in the file's frame.",
    ),
    click.option(
        "--axis-order",
        metavar="AXES",
        help="The matrix's axes, such as q,d (with the voltage on q), d,q,dc or d,q,0.",
    ),
    click.option(
        "--dc", type=choice("voltage", "current"), help="What is held at a 3x3 scan's DC port."
    ),
    click.option(
        "--format", type=choice(*FORMATS), metavar="NAME", help=f"One of {', '.join(FORMATS)}."
    ),
    click.option(
        "--frame", type=choice("dq", "sequence"), help="dq, or the modified sequence frame."
    ),
    click.option(
        "--frequency-frame",
        type=choice("dq", "stationary"),
        help="Stationary: the frequencies are f0 above those of the dq frame.",
    ),
    click.option(
        "--unit", type=choice("pu", "S"), metavar="[pu|S]", help="Per unit, or siemens and ohms."
    ),
    click.option(
        "--rating",
        "rating_mva",
        type=POSITIVE,
        metavar="MVA",
        help="The rated power. With --voltage, it puts a scan in siemens into per unit.",
    ),
    click.option(
        "--voltage", "voltage_kv", type=POSITIVE, metavar="KV", help="Rated, line to line, RMS."
    ),
    click.option(
        "--frequency-unit",
        type=choice("Hz", "kHz", "MHz", "rad/s"),
        help="For a frequency without one.",
    ),
    click.option("--phase-unit", type=choice("deg", "rad"), help="For a phase without one."),
    click.option(
        "--columns",
        metavar="NAMES",
        help="Each column's name in order (- skips one), or NEW=OLD pairs.",
    ),
    click.option(
        "--frequencies",
        metavar="SOURCE",
        help="A list such as 1,2,5, a file of them, log:LO:HI or lin:LO:HI.",
    ),
    click.option("--sheets", metavar="NAME,NAME", help="Read only these sheets of a workbook."),
    click.option(
        "--variable",
        metavar="NAME,NAME",
        help="Read only these variables of a MAT, NPZ or HDF5 file, such as Z.ZDQ.",
    ),
    click.option(
        "--side", type=choice("device", "grid"), help="Which to read, of a file that holds both."
    ),
    click.option("--group", metavar="COLUMN", help="The column that names the operating points."),
    click.option(
        "--stable-alone",
        is_flag=True,
        default=None,
        help="Declare that the unit has run on a stiff source and settled. The result says so.",
    ),
    click.option(
        "--refuse-declarations",
        is_flag=True,
        default=None,
        help="Accept nobody's declaration that a unit is stable alone.",
    ),
)


def reading_options(command: Command) -> Command:
    """Add the options that say what a scan does not, and hand them over as `options`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        fields = {name: arguments.pop(name) for name in ReadOptions.__struct_fields__}
        return command(options=ReadOptions(**fields), **arguments)

    return _READING(gathered)
