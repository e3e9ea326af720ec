"""Text for a terminal: coloured and wrapped on one, plain and unwrapped everywhere else."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Job
from pnpcert.report import facts
from pnpcert.report.facts import Fact, visible

_COLOURS = {
    "PASS": "green",
    "STABLE": "green",
    "VERIFIED": "green",
    "FAIL": "red",
    "UNSTABLE": "red",
    "NOT VERIFIED": "red",
    "INCONCLUSIVE": "yellow",
    "ERROR": "magenta",
}
_LABEL = 12
# Beyond this many devices, one that passes with nothing to add gets a single line.
_DETAILED = 10


class Page:
    """Lines of text, each with an optional leading word that a terminal colours."""

    def __init__(self) -> None:
        self._lines: list[tuple[str, str, int]] = []

    def heading(self, word: str, text: str = "") -> None:
        self._lines.append((word, f"  {text}".rstrip(), 2))

    def text(self, text: str = "", indent: int = 2) -> None:
        self._lines.append(("", text, indent))

    def facts(self, lines: Iterable[Fact]) -> None:
        for label, text in lines:
            self.text(f"  {label:<{_LABEL - 1}} {text}", _LABEL + 2)

    def bullets(self, title: str, lines: Sequence[str]) -> None:
        if lines:
            self.heading(title)
        for line in lines:
            self.text(f"  - {line}", 4)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            self.text(f"  {'  '.join(cells)}".rstrip())

    def show(self, stream: TextIO | None = None) -> None:
        stream = stream or sys.stdout
        encoding = stream.encoding or "utf-8"
        lines = [
            (word, visible(text).encode(encoding, "backslashreplace").decode(encoding), indent)
            for word, text, indent in self._lines
        ]
        if not stream.isatty():
            stream.write("".join(f"{word}{text}\n" for word, text, _ in lines))
            return
        from rich.console import Console
        from rich.text import Text

        console, width = Console(file=stream, soft_wrap=True), shutil.get_terminal_size().columns
        for word, text, indent in lines:
            wrapped = textwrap.fill(
                word + text, width, subsequent_indent=" " * indent, break_on_hyphens=False
            )
            line = Text(wrapped)
            line.stylize(f"bold {_COLOURS.get(word, '')}", 0, len(word))
            console.print(line)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal. In a log, a line now and then, once the run proves long."""
    if not sys.stderr.isatty():
        yield _logged()
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda stage, share: bar.update(task, description=escape(stage), completed=share)


def _logged() -> Callable[[str, float], None]:
    from time import monotonic

    last = monotonic()

    def log(stage: str, share: float) -> None:
        nonlocal last
        if monotonic() - last > 5:
            last = monotonic()
            print(f"{visible(stage)}: {share:.0%}", file=sys.stderr, flush=True)

    return log


def certificate_page(certificate: Certificate, job: Job) -> Page:
    page, record = Page(), certificate.synthesis
    for gate in job.gates:
        result = gate.result
        title = result.name + (f" ({result.file})" if result.file else "")
        if record and not certificate.standard and not (result.notes or result.rescan_hz):
            continue
        if len(job.gates) > _DETAILED and gate.verdict == "pass" and not result.warnings:
            moved = f"; {gate.movement}" if gate.movement else ""
            page.heading("PASS", f"{title}: margin {facts.margin_text(result)}{moved}")
            continue
        page.heading(gate.verdict.upper(), title)
        if result.verdict != "error":  # its message goes to standard error
            page.facts(facts.device_facts(gate))
        page.text()
    page.heading("Standard", certificate.standard.name if certificate.standard else "none written")
    page.facts(facts.standard_facts(certificate))
    page.facts(facts.synthesis_facts(record) if record else [])
    page.facts(("Note", note) for note in job.notes)
    if any(gate.result.verdict in ("pass", "inconclusive") for gate in job.gates):
        page.bullets("Assumptions", certificate.assumptions)
    page.text()
    summary = record.message if record else facts.tally(gate.verdict for gate in job.gates)
    page.heading(job.verdict.upper(), summary)
    return page
