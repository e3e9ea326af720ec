"""Both grid verdicts on random case files with slips, against eigenvalues at all frequencies."""

import tempfile
from collections import Counter

import numpy as np

from tests.support import slip_trials as trials


def main(count: int = 50) -> None:
    print(
        "| Slip | Unstable, or no steady state | Exit 0 | Stopped by a doubt | Stable | Exit 0 "
        "| Stopped by a doubt |\n" + "|---" * 7 + "|"
    )
    missed, shy = [], Counter()
    with tempfile.TemporaryDirectory() as folder:
        trials.write_types(folder)
        for slip, title in trials.SLIPS.items():
            every, cells = list(trials.outcomes(folder, slip, count, seed=1)), [title]
            for is_stable in (False, True):
                these = [each for each in every if (each.trial.truth == "stable") == is_stable]
                by_command = these[::2], these[1::2]
                cells.append(str(len(these) // 2))
                cells.append(", ".join(str(sum(x.passes for x in own)) for own in by_command))
                cells.append(", ".join(str(sum(x.is_in_doubt for x in own)) for own in by_command))
            print(f"| {' | '.join(cells)} |", flush=True)
            missed += [each for each in every if each.passes and each.trial.truth != "stable"]
            for each in (x for x in every if x.is_in_doubt and x.trial.truth == "stable"):
                shy.update((slip, each.command, code) for code in each.codes)
    print("\nEach pair of figures is for `strength` and `network`.")
    for each in missed:
        print(f"Missed by {each.command}, {each.slip}: {np.round(each.trial.growing, 2)} /s")
    for (slip, command, code), times in sorted(shy.items()):
        print(f"Stable, but stopped: {slip}, {command}, {code}, {times} times")
