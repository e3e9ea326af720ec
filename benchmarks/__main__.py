"""`python -m benchmarks [NAME]...`, from the repository's root: every benchmark by default.

`classes` and `strength` have parts, which also run alone, as in `classes.speed`.
"""

import os
import platform
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    cases,
    classes,
    network,
    outside,
    records,
    slips,
    soundness,
    speed,
    standards,
    strength,
)


def _in_a_folder(part: Callable[[Path], None]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        part(Path(folder))


BENCHMARKS: dict[str, Callable[[], None]] = {
    "speed": speed.main,
    "soundness": soundness.main,
    "outside": outside.main,
    "standards": standards.main,
    **{f"strength.{part.__name__}": partial(_in_a_folder, part) for part in strength.PARTS},
    "network": network.main,
    **{f"classes.{part.__name__}": partial(_in_a_folder, part) for part in classes.PARTS},
    "slips": slips.main,
    "cases": cases.main,
    "records": records.main,
}

if __name__ == "__main__":
    chosen = []
    for asked in sys.argv[1:]:
        if not (named := [name for name in BENCHMARKS if asked in (name, name.split(".")[0])]):
            sys.exit(f"no benchmark {asked!r}: choose from {', '.join(BENCHMARKS)}")
        chosen += named
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in chosen or BENCHMARKS:
        BENCHMARKS[name]()
