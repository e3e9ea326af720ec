"""What to tell someone who gives a case where a network file is needed."""

import json
from pathlib import Path

from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.grid.cases.reader import read_tables


def case_alone(path: Path) -> PnpcertError:
    """An error that holds a network file for this case, ready to be saved."""
    tables = read_tables(str(path))
    running = int(tables.generators.in_service.sum())
    fields: dict[str, object] = {"format": "pnpcert-network", "version": 2}
    fields |= {"f0_hz": tables.f0_hz or 50, "unit": "pu", "case": {"file": path.name}}
    if running:
        fields["generators"] = [
            {"scan": "former.h5", "share": 0.7},
            {"scan": "follower.h5", "share": 0.3},
        ]
    else:
        fields["devices"] = [{"bus": tables.buses.names[0], "scan": "former.h5", "rating_mva": 100}]
    return PnpcertError(
        f"{path}: this is a case of {len(tables.buses.names):,} buses and "
        f"{as_text.count(running, 'generator')}, but it does not say how they behave. Save the "
        f"line below beside it as {path.stem}.json, put in your own scans and nominal frequency, "
        "and give that file instead. With no scans yet, try "
        "`pnpcert model vsm --p 0.8 -o former.h5` and "
        f"`pnpcert model gfl --p 0.8 -o follower.h5`.\n{json.dumps(fields)}"
    )
