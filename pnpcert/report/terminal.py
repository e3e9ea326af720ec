"""Text for a terminal: coloured and wrapped on one, plain and unwrapped everywhere else."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import TextIO

from pnpcert.certification.certificate import Certificate, DeviceResult
from pnpcert.certification.gates import Gate, Job
from pnpcert.report import device_facts, facts, meaning
from pnpcert.report.facts import Fact, visible
from pnpcert.report.sentences import sentences
from pnpcert.report.synthesis_text import synthesis_facts

_COLOURS = {
    "PASS": "green",
    "STABLE": "green",
    "VERIFIED": "green",
    "CERTIFIED": "green",
    "FAIL": "red",
    "NOT CERTIFIED": "red",
    "UNSTABLE": "red",
    "NOT VERIFIED": "red",
    "INCONCLUSIVE": "yellow",
    "NOT RECHECKED": "magenta",
    "ERROR": "magenta",
}
_LABEL = 12
# Beyond this many devices, one that passes with nothing to add gets a single line.
_DETAILED = 10


class Page:
    """Lines of text, each with an optional leading word that a terminal colours."""

    def __init__(self) -> None:
        self._lines: list[tuple[str, str, int]] = []

    def heading(self, word: str, text: str = "", joint: str = "  ") -> None:
        self._lines.append((word, f"{joint}{text}".rstrip(), 2))

    def gap(self) -> None:
        """A blank line, unless the page is empty or ends in one."""
        if self._lines and any(self._lines[-1][:2]):
            self.text()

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
def progress_bar(after_s: float = 0.0) -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, from `after_s` on. In a log, a line now and then in a long run."""
    if not sys.stderr.isatty():
        yield _logged()
        return
    with ExitStack() as stack:
        start = monotonic()
        update = None if after_s else stack.enter_context(_bar())

        def show(stage: str, share: float) -> None:
            nonlocal update
            if monotonic() - start >= after_s:
                update = update or stack.enter_context(_bar())
                update(stage, share)

        yield show


@contextmanager
def _bar() -> Iterator[Callable[[str, float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda stage, share: bar.update(task, description=escape(stage), completed=share)


def _logged() -> Callable[[str, float], None]:
    last = monotonic()

    def log(stage: str, share: float) -> None:
        nonlocal last
        if monotonic() - last > 5:
            last = monotonic()
            print(f"{visible(stage)}: {share:.0%}", file=sys.stderr, flush=True)

    return log


def certificate_page(certificate: Certificate, job: Job, verbose: bool = False) -> Page:
    """A few lines on each device, and with `verbose` all that the certificate holds."""
    page, standard, record = Page(), certificate.standard, certificate.synthesis
    is_brief = not verbose and (len(job.gates) > _DETAILED or record is not None)
    for gate in job.gates:
        result = gate.result
        if record and not standard and not (result.notes or result.rescan_hz or result.warnings):
            continue
        if is_brief and gate.verdict == "pass":
            _add_brief_pass(page, gate, certificate, job.has_baseline)
        else:
            _add_device(page, gate, certificate, job.has_baseline, verbose)
    page.gap()
    page.heading("Standard", facts.standard_title(standard) if standard else "none written")
    page.facts(facts.standard_facts(certificate, verbose))
    page.facts(synthesis_facts(record) if record else [])
    page.facts(("Note", note) for note in sentences(job.findings))
    summary = record.message if record else facts.tally(gate.verdict for gate in job.gates)
    if any(gate.result.verdict in ("pass", "inconclusive") for gate in job.gates):
        if verbose:
            page.bullets("Assumptions", certificate.assumptions)
        elif not record:
            summary += ". --verbose adds the margins, and all that is assumed."
    page.gap()
    page.heading(job.verdict.upper(), summary)
    return page


def _title(result: DeviceResult) -> str:
    return result.name + (f" ({result.file})" if result.file else "")


def _add_brief_pass(page: Page, gate: Gate, certificate: Certificate, has_baseline: bool) -> None:
    finding = device_facts.finding(gate, certificate.standard)
    moved = f". {device_facts.movement_text(gate)}" if has_baseline else ""
    page.heading("PASS", f"{_title(gate.result)}: {finding}{moved}")
    lines = device_facts.main_facts(gate, certificate)
    page.facts(line for line in lines if line[0] in ("Alone", "Assumed", "Note", "Warning"))


def _add_device(
    page: Page, gate: Gate, certificate: Certificate, has_baseline: bool, verbose: bool
) -> None:
    result = gate.result
    page.gap()
    headline = meaning.headline(result, certificate.standard)
    if headline and gate.verdict == "pass":
        page.heading("PASS", headline, joint=": ")
        page.facts([("Device", _title(result))])
    else:
        page.heading(gate.verdict.upper(), _title(result))
    if result.verdict == "error":  # its message goes to standard error
        return
    page.facts(device_facts.main_facts(gate, certificate, has_baseline))
    if verbose:
        page.facts(device_facts.identity_facts(result))
        page.facts(device_facts.further_facts(result, certificate.standard))
        page.gap()
        page.table(device_facts.segment_rows(gate))
    page.gap()
