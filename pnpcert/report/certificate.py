"""The layout of a certificate, from `check` or from `synthesize`.

A terminal lists the devices, then the standard, and ends on the verdict. A report puts before the
same list a first printed page, which stands alone. A CI summary has one row for each device.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate
from textwrap import shorten
from typing import NamedTuple

from pnpcert.certification.certificate import (
    Certificate,
    Change,
    Conflict,
    DeviceResult,
    StandardRecord,
    SynthesisRecord,
    Tolerance,
    severity,
    with_infinity,
)
from pnpcert.certification.gates import Gate, Job
from pnpcert.certification.margin_curve import sampled_margin_curve
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.numbers import rounded_down
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.report import facts
from pnpcert.report.blocks import (
    BRIEF,
    DETAIL,
    PAGE,
    SUMMARY,
    TERMINAL,
    VERBOSE,
    Banner,
    Block,
    Bullets,
    Fact,
    Facts,
    Gap,
    Group,
    Heading,
    Only,
    Picture,
    Row,
    Table,
    Text,
    Title,
    aside,
    hash_table,
)
from pnpcert.report.sentences import sentences

# Beyond this many devices, one that passes with nothing to add gets a single line.
_DETAILED = 10
# The gravest devices get every figure, more get their margin, and all get their facts.
_FULLY_DRAWN, _DRAWN = 8, 60
_POINTS_DRAWN = 12
# So many devices are named on the first page, with their hashes.
_FOREMOST = 3
# What A4 holds beside the banner, the plot and two hashes, in a wide font.
_ROWS, _ROW_LENGTH = 20, 78
# A device takes a row for its hash, and up to three in the table.
_ROWS_OF_A_DEVICE = 4
# Neighbouring segments are told as one band while their tolerances are within this factor.
_ALIKE = 2.0
_STANDING = {
    "pass": "meets",
    "fail": "does not meet",
    "inconclusive": "is not shown to meet or to violate",
    "error": "could not be judged against",
}
_HOW_TO_RECHECK = (
    "This is a small-signal result, for the scanned operating points, under the assumptions that "
    "follow. To recheck it, run `pnpcert verify CERTIFICATE.json --m STANDARD.json`."
)
_HOW_TO_PROVE = (
    "This is no certificate. Where a conflict is proved, `pnpcert synthesize --proof FILE` writes "
    "the proof, and `pnpcert verify FILE` rechecks it."
)
_METHOD = (
    "The method is that of Vorobev, Gorbunov, Chen, Bialek and Chaudhuri, “Plug-and-Play "
    "Stability Certificates Compliant with Black-Box Models of Devices”."
)


class Sources(NamedTuple):
    """What a report draws from, beyond the certificate."""

    standard: Standard | None
    device_at: Callable[[int], Device]
    """Gives the spectra behind the certificate's k-th device."""
    with_spectra: bool = True


class _Pictures(NamedTuple):
    leading: list[Picture]
    """That of the first page, if there is one."""
    of_device: dict[int, list[Picture]]


def certificate_layout(
    certificate: Certificate, job: Job, sources: Sources | None = None
) -> list[Block]:
    """Without `sources`, a page has neither figures nor multipliers."""
    layout = _Layout(certificate, job, sources)
    is_assuming = any(gate.result.verdict in ("pass", "inconclusive") for gate in job.gates)
    record = certificate.synthesis
    outcome = record.message if record else facts.tally(gate.verdict for gate in job.gates)
    more = ". --verbose adds the margins, and all that is assumed." * (is_assuming and not record)
    assumed = Bullets("Assumptions", certificate.assumptions)
    has_multipliers = certificate.standard and not layout.is_lone_error
    return [
        Only(PAGE, layout.front_pages),
        Only(SUMMARY, layout.ci_summary),
        Only(TERMINAL if layout.is_lone_error else TERMINAL | PAGE, layout.devices),
        Only(TERMINAL | PAGE if has_multipliers else TERMINAL, layout.scope),
        Only(VERBOSE | SUMMARY if is_assuming else SUMMARY, [assumed]),
        Gap(),
        Only(BRIEF, [Banner(job.verdict, outcome + more)]),
        Only(VERBOSE, [Banner(job.verdict, outcome)]),
    ]


class _Layout:
    """The parts of the layout, each made only for a medium that shows it."""

    def __init__(self, certificate: Certificate, job: Job, sources: Sources | None) -> None:
        self.certificate, self.job, self.sources = certificate, job, sources
        self.gates, self.standard, record = job.gates, certificate.standard, certificate.synthesis
        self.is_lone = self.standard is not None and len(self.gates) == 1
        self.is_lone_error = self.is_lone and certificate.verdict == "error"
        """Nothing was judged, so a page has only the cause."""
        self.search = synthesis_facts(record) if record else []

    def main_facts(self, gate: Gate) -> list[Fact]:
        return facts.main_facts(gate, self.certificate, self.job.has_baseline)

    def devices(self) -> Iterator[Block]:
        is_search = self.certificate.synthesis is not None
        for k, gate in enumerate(self.gates):
            result, in_full = gate.result, TERMINAL | PAGE
            has_news = result.notes or result.rescan_hz or result.warnings
            if is_search and not self.standard and not has_news:
                in_full = PAGE
            elif gate.verdict == "pass" and (is_search or len(self.gates) > _DETAILED):
                in_full = DETAIL
                yield Only(BRIEF, partial(self.brief_pass, gate))
            yield Only(in_full, partial(self.device, k))

    def brief_pass(self, gate: Gate) -> Iterator[Block]:
        finding = facts.finding(gate, self.standard)
        moved = f". {facts.movement_text(gate)}" if self.job.has_baseline else ""
        yield Banner("pass", f"{facts.device_title(gate.result)}: {finding}{moved}")
        yield Facts(facts.cautions(gate.result))

    def device(self, k: int) -> Iterator[Block]:
        gate, result = self.gates[k], self.gates[k].result
        title, headline = facts.device_title(result), facts.headline(result, self.standard)
        opening: list[Block] = [Gap(), Banner(_word(gate.verdict, result.verdict), title)]
        if headline and gate.verdict == "pass":
            opening[1:] = [Banner("pass", headline, joint=": "), Facts([("Device", title)])]
        yield Only(TERMINAL, opening)
        # On a terminal, an error's message has gone to standard error.
        media = PAGE if result.verdict == "error" else TERMINAL | PAGE
        yield Only(media, [Group(list(self.details(k)), id=f"device-{k + 1}"), Gap()])

    def details(self, k: int) -> Iterator[Block]:
        gate, result = self.gates[k], self.gates[k].result
        is_judged = self.standard or result.verdict == "fail"
        verdict = _word(gate.verdict, result.verdict) if is_judged else ""
        foremost: list[Block] = [
            Only(PAGE, [Heading(result.name, is_minor=True, verdict=verdict)]),
            Facts(self.main_facts(gate)),
            Only(DETAIL, lambda: [Facts(facts.identity_facts(result))]),
        ]
        further = Only(DETAIL, lambda: [Facts(facts.further_facts(result, self.standard))])
        # For a lone device, the first page has said what is foremost.
        head = [Only(TERMINAL, foremost)] if self.is_lone else foremost
        yield Group([*head, further], printed="together")
        yield Only(PAGE, lambda: [_point_table(result), *self.pictures.of_device.get(k, [])])
        yield Only(DETAIL, lambda: [Gap(), _segment_table(gate)])

    def scope(self) -> Iterator[Block]:
        title = facts.standard_title(self.standard) if self.standard else "none written"
        notes = [("Note", note) for note in sentences(self.job.findings)]
        yield from (Gap(), Heading("Standard", title, on_page="Multipliers"))
        yield Only(BRIEF, [Facts(facts.standard_facts(self.certificate, verbose=False))])
        yield Only(DETAIL, [Facts(facts.standard_facts(self.certificate))])
        yield Only(TERMINAL, [Facts(self.search + notes)])
        if self.sources and self.sources.standard:
            yield Only(PAGE, [_multiplier_table(self.sources.standard)])
            yield Only(PAGE, partial(_floor_tables, self.sources.standard))

    def device_table(
        self, numbers: Iterable[int], is_short: bool = False, has_baseline: bool = False
    ) -> Table:
        heading = ["Device", "Verdict", "Margin", "Finding"] + ["Since the baseline"] * has_baseline
        rows: list[Row] = [heading]
        for k in numbers:
            gate, result = self.gates[k], self.gates[k].result
            stated = ", ".join(text for _, text in facts.identity_facts(result))
            finding = facts.finding(gate, self.standard)
            if is_short:
                stated = shorten(stated, 95, placeholder="...")
                finding = shorten(finding, 175, placeholder="...")
            name = Text(result.name, link=f"device-{k + 1}", aside=stated)
            moved = [facts.movement_text(gate)] if has_baseline else []
            margin = Text(facts.margin_text(result), "tight")
            rows.append([name, Text(gate.verdict, "verdict"), margin, finding, *moved])
        return Table(rows, style="stacked")

    def ci_summary(self) -> Iterator[Block]:
        standard, against = self.standard, ""
        if standard:
            tally = facts.tally(gate.verdict for gate in self.gates)
            title = facts.standard_title(standard)
            against = f"{tally}, against {title}: {facts.coverage(standard)}."
        yield Banner(self.job.verdict, against)
        yield self.device_table(range(len(self.gates)), has_baseline=self.job.has_baseline)
        remarks = [f"{each.result.name}: {x}" for each in self.gates for x in self.remarks(each)]
        yield Bullets("Notes", sentences(self.job.findings) + remarks)

    def remarks(self, gate: Gate) -> Iterator[str]:
        result, standard = gate.result, self.standard
        # A fail, or a pass that leans on the grid, is easily taken for more than it is.
        if standard and (result.verdict == "fail" or facts.headline(result, standard)):
            yield facts.gate_meaning(gate, standard)
        yield from result.warnings + result.hints
        if command := facts.advise_command(result, self.certificate):
            yield f"run {command}"
        if compared := facts.compared(gate):
            yield f"compared {compared}"

    @cached_property
    def gravest_first(self) -> list[int]:
        gravity = [(severity(gate.verdict), gate.result.margin or 0) for gate in self.gates]
        return sorted(range(len(gravity)), key=gravity.__getitem__)

    def front_pages(self) -> Iterator[Block]:
        """All that a report has before its devices."""
        findings, subject, count = self.first_lines()
        first = self.first_page(findings[:count], subject, has_more=count < len(findings))
        yield Group(list(first), id="summary", printed="alone")
        if findings[count:]:
            yield from (Heading("More findings"), Facts(findings[count:]))
        if self.is_lone_error:
            return
        if assumptions := self.certificate.assumptions:
            yield Bullets("What it assumes", assumptions + sentences(self.job.findings))
            yield aside(_METHOD)
        if len(self.gates) > _FOREMOST:
            yield Heading("All devices")
            if self.standard:
                yield self.device_table(range(len(self.gates)))
            yield _hashes(gate.result for gate in self.gates)
        yield Heading("The device in detail" if len(self.gates) == 1 else "Each device in detail")
        if not (self.sources and self.sources.with_spectra):
            yield aside("The spectra are left out of this report.")
        elif len(self.pictures.of_device) > _FULLY_DRAWN:
            yield aside(
                f"The {_FULLY_DRAWN} worst devices have every figure. Check any other alone for "
                "all of its own."
            )

    def first_lines(self) -> tuple[list[Fact], list[Fact], int]:
        """The findings, what a lone device is, and how many findings fit on the first page."""
        standard, subject = self.standard, []
        scope = [("Standard", facts.standard_title(standard))] if standard else []
        scope += facts.standard_facts(self.certificate, verbose=False)
        if self.is_lone:
            result, findings = self.gates[0].result, self.main_facts(self.gates[0])
            subject = [("Device", result.name), *facts.identity_facts(result), *scope]
            room = _ROWS - sum(map(_rows, subject))
        else:
            findings = scope + _meanings(self.certificate)
            named = min(len(self.gates), _FOREMOST)
            room = _ROWS + 2 - named * (_ROWS_OF_A_DEVICE if standard else 1)
        findings += self.search
        fitting = sum(used <= room for used in accumulate(map(_rows, findings)))
        return findings, subject, max(1, fitting)

    def first_page(
        self, findings: list[Fact], subject: list[Fact], has_more: bool
    ) -> Iterator[Block]:
        certificate, standard = self.certificate, self.standard
        verdict = _word(self.job.verdict, certificate.verdict)
        title, foremost = _title(certificate), sorted(self.gravest_first[:_FOREMOST])
        byline = f"pnpcert {certificate.tool.version}, {certificate.created}"
        yield Title(title, byline, tab=f"{verdict.upper()}: {title}")
        yield from (Banner(verdict, _standing(certificate, self.job)), Facts(findings))
        if has_more:
            yield aside("More findings follow this summary.")
        if self.is_lone:
            yield from (Heading("Device and standard"), Facts(subject))
        elif standard:
            yield self.device_table(foremost, is_short=True)
        if len(self.gates) > _FOREMOST:
            named = f"the {_FOREMOST} worst of {len(self.gates)} devices"
            yield aside(f"This page names {named}. All are listed below.")
        if any(gate.result.identity for gate in self.gates):
            yield aside(facts.OWN_STATEMENT)
        yield from self.pictures.leading
        yield _hashes([standard, *(self.gates[k].result for k in foremost)])
        if not self.is_lone_error:
            yield aside(_HOW_TO_RECHECK if standard else _HOW_TO_PROVE)

    @cached_property
    def pictures(self) -> _Pictures:
        drawn = [k for k in self.gravest_first if self.gates[k].result.verdict != "error"][:_DRAWN]
        if not (self.sources and drawn):
            return _Pictures([], {})
        each = {
            k: list(self.device_pictures(self.sources, k, rank)) for rank, k in enumerate(drawn)
        }
        if self.sources.standard:
            return _Pictures([each[drawn[0]].pop(0)], each)
        record = self.certificate.synthesis
        return _Pictures([_conflicts(self.sources, drawn, record)] if record else [], each)

    def device_pictures(self, sources: Sources, k: int, rank: int) -> Iterator[Picture]:
        """Under a standard, the first is the margin. The gravest device has the rank 0."""
        from pnpcert.report import device_plots as plots
        from pnpcert.report.drawing import picture

        gate, result, standard = self.gates[k], self.gates[k].result, sources.standard
        device, in_full = sources.device_at(k), rank < _FULLY_DRAWN
        order = sorted(range(len(result.points)), key=lambda n: result.points[n].margin or 0) or [0]
        point = device.points[order[0]]
        which = f" Shown at {device.labels[order[0]]}." if len(device.points) > 1 else ""
        if standard is not None:
            standard = standard.for_class(result.class_name)
            errors = self.certificate.scan_error, self.certificate.channel_skew_s
            sampled = [
                sampled_margin_curve(device.points[n], standard, *errors)
                for n in order[:_POINTS_DRAWN]
            ]
            point, curves = sampled[0][0], [curve for _, curve in sampled]
            caption = (
                f"The margin of {result.name}: how far it is from violating the standard, as a "
                "share of its admittance. It must stay above zero. Grey vertical lines mark where "
                f"the standard's multiplier changes.{which}"
            )
            yield picture(partial(plots.margin_plot, curves, gate, standard), caption, rank == 0)
            if in_full and result.class_name and sources.with_spectra:
                caption = (
                    "Each sequence's conductance against the floor of its class. Turn the "
                    "admittance of that sequence by the angle in the lowest panel, and take its "
                    "real part. The dashed line is what is left after the coupling between the "
                    "sequences, as from a phase-locked loop, and it must stay above the floor. On "
                    "the dq frequency f, the positive sequence is at f0 + f, and the negative at "
                    f"f0 - f.{which}"
                )
                yield picture(
                    partial(plots.floor_plot, point, result, standard), caption, rank == 0
                )
            has_strength = any(each.value is not None for each in result.strength or [])
            if in_full and has_strength and not result.class_name:
                caption = (
                    "The strength that the scan assures on each segment, per unit of the device's "
                    "own rating. Above zero it supports the grid; below zero it needs that "
                    "short-circuit ratio from the grid."
                )
                yield picture(partial(plots.strength_plot, gate, standard), caption, rank == 0)
        if not (in_full and sources.with_spectra):
            return
        # Plain passivity is what these panels show, and they need samples on every segment.
        is_plain = standard is not None and not (standard.classes or standard.min_scr)
        if standard is not None and is_plain and result.verdict != "inconclusive":
            caption = (
                "The device and the two extreme lines at bus angle zero, before and after the "
                "multiplier m. Then the homotopy: an RL element changes gradually into the device, "
                "and no mode can turn unstable while the margin stays above zero."
            )
            yield Picture(plots.eigenvalue_plot(point, result, standard), caption)
        caption = f"The scan, in the reference conventions.{which}"
        if result.violations_hz:
            caption += f" The bands {'that it violates' if standard else 'in conflict'} are shaded."
        yield Picture(plots.bode_plot(point, device.unit or "", result.violations_hz), caption)


def _conflicts(sources: Sources, drawn: Sequence[int], record: SynthesisRecord) -> Picture:
    from pnpcert.report.device_plots import conflict_plot
    from pnpcert.report.drawing import PALETTE, picture

    caption = (
        "How far each type is from being passive, as a share of its admittance. Below zero it "
        "needs the help of a multiplier."
    )
    if record.conflicts:
        caption += " In the shaded bands, no multiplier can help."
    if len(drawn) > len(PALETTE):
        caption += f" {len(PALETTE)} types are shown, those in conflict first."
    devices = [sources.device_at(k) for k in drawn[: len(PALETTE)]]
    return picture(partial(conflict_plot, devices, record), caption)


# --- The words of the first page ---


def _rows(line: Fact) -> int:
    return math.ceil(len(line[1]) / _ROW_LENGTH)


def _word(of_the_job: str, of_the_standard: str) -> str:
    """What heads a result. One that meets the standard is never headed as a fail."""
    return "gate missed" if (of_the_job, of_the_standard) == ("fail", "pass") else of_the_job


def _title(certificate: Certificate) -> str:
    if certificate.standard is None:
        return "Search for a standard: none was found"
    if certificate.verdict == "pass":
        return "Plug-and-play stability certificate"
    return "Plug-and-play stability check"


def _standing(certificate: Certificate, job: Job) -> str:
    """The sentences under the verdict, which is that of the exit code."""
    standard, results = certificate.standard, certificate.devices
    parts = [certificate.synthesis.message] if certificate.synthesis else []
    if standard and len(results) == 1:
        headline = facts.headline(results[0], standard)
        ratio = f", and is {headline}" if headline else ""
        standing = _STANDING[certificate.verdict]
        parts.append(f"{results[0].name} {standing} the standard “{standard.name}”{ratio}.")
    elif standard:
        tally = facts.tally(result.verdict for result in results)
        parts.append(f"Against the standard “{standard.name}”: {tally}.")
    if any(gate.breaches for gate in job.gates):
        parts.insert(0, "A gate of this run, which asks for more than the standard, is missed.")
    if any(gate.obstacles for gate in job.gates):
        parts.append("A gate of this run could not be tested.")
    return " ".join(parts)


def _meanings(certificate: Certificate) -> list[Fact]:
    """For a report on several devices: what each verdict among them means."""
    standard, meanings = certificate.standard, {}
    # The pass that needs the strongest grid claims the least, so it speaks for all that pass.
    for result in sorted(certificate.devices, key=lambda each: each.required_scr or 0):
        if standard and result.verdict == "pass":
            label = f"As {result.class_name}" if result.class_name else "A pass"
            meanings[label] = facts.meaning(result, standard)
        elif standard and result.verdict == "fail":
            meanings["A fail"] = facts.NO_PROOF
    return list(meanings.items())


# --- Tables ---


def _hashes(records: Iterable[StandardRecord | DeviceResult | None]) -> Table:
    return hash_table(
        (each.file or each.name, each.sha256) for each in records if each and each.sha256
    )


def _point_table(result: DeviceResult) -> Table:
    rows: list[Row] = [
        [
            point.label,
            Text(point.verdict, "verdict"),
            Text(facts.margin_text(point), "tight"),
            Text(f"{point.samples} on {as_text.hertz([point.scanned_hz])}", "tight"),
            facts.alone_text(point.stiff_source),
        ]
        for point in result.points
    ]
    heading = ["Operating point", "Verdict", "Margin", "Samples", "On a stiff source"]
    return Table([heading, *rows] if rows else [])


def _segment_table(gate: Gate) -> Table:
    """For each segment its margin, that of the baseline, and its strength."""
    result, worst, marked = gate.result, gate.worst_movement, None
    moved = {each.band_hz: each for each in gate.movements if each.band_hz}
    strengths = {(each.from_hz, each.to_hz): each.value for each in result.strength or []}
    strengths = {} if result.class_name else strengths
    rows = [["Segment", "Margin", *["Baseline", "Change"] * bool(moved)]]
    rows[0] += ["Strength"] * bool(strengths)
    for segment in result.segment_margins:
        band = (segment.from_hz, segment.to_hz)
        row = [
            as_text.hertz([band]),
            "unknown" if segment.value is None else f"{segment.value:.3g}",
        ]
        if movement := moved.get(band):
            row += [f"{movement.then:.3g}", f"{100 * movement.change:+z.1f}%"]
            if movement == worst and movement.loss > 0:
                marked = len(rows)
        elif moved:
            row += ["none", ""]
        if strengths:
            strength = strengths.get(band)
            row.append("unknown" if strength is None else facts.decimal(rounded_down(strength, 3)))
        rows.append(row)
    columns = 2 if len(rows) > 9 else 1
    return Table(rows if len(rows) > 1 else [], style="small", columns=columns, marked=marked)


def _multiplier_table(standard: Standard) -> Table:
    rows: list[Row] = [["Segment", "m", ""]]
    for each in standard.segments:
        columns = (
            Text(f"{upper + 0:+.4f} {lower + 0:+.4f}", "matrix") for upper, lower in each.m.T
        )
        rows.append([as_text.hertz([(each.from_hz, each.to_hz)]), *columns])
    return Table(rows, style="small", columns=2 if len(standard.segments) > 4 else 1)


def _floor_tables(standard: Standard) -> Iterator[Block]:
    for each in standard.classes:
        rows = [[as_text.hertz([x[:2]]), *map(facts.floor_text, x[2:])] for x in each.floors]
        yield Heading(f"Floors of the class {each.name}, per unit", is_minor=True)
        yield Table([["Step", "Positive", "Negative"], *rows], style="small", columns=2)


# --- What a search for a standard found ---


def synthesis_facts(record: SynthesisRecord) -> list[Fact]:
    """The room that a standard leaves, or why there is none."""
    lines = [("Conflict", _conflict(each, record)) for each in record.conflicts]
    lines += [("Would help", remedy) for remedy in record.remedies]
    if record.conflicts and not record.remedies:
        lines.append(("Would help", "No one change of types, angles, R/X or band was enough."))
    if record.classes:
        lines += [("Room", f"{each.name}: {_by_band(each.room)}.") for each in record.classes]
    elif record.tolerances:
        said = f"A total scan error of up to {_by_band(record.tolerances)}, for these types."
        lines.append(("Tolerates", said))
    if (margin := record.network_margin) is not None and not record.classes:
        estimate = f"Its margin of strength is about {margin:.2g}, and must be above 1."
        lines.append(("Network", f"{estimate} Only `pnpcert strength` certifies it."))
    lines += [("Changed", _change(each)) for each in record.changes or []]
    return lines + [("Note", note) for note in record.notes]


def _conflict(conflict: Conflict, record: SynthesisRecord) -> str:
    types, (lo, hi) = as_text.listed(conflict.types), conflict.band_hz
    where = f"{'At' if lo == hi else 'On'} {as_text.hertz([conflict.band_hz])}"
    if conflict.cause == "unstable alone":
        return f"{where}, {types} oscillates even alone on a stiff source."
    if conflict.cause == "grid":
        weakest = f" It is weakest at {as_text.listed(conflict.buses, 5)}." * bool(conflict.buses)
        return f"{where}, the grid cannot bear floors that admit {types}.{weakest}"
    ratio = "" if record.min_scr is None else f"a short-circuit ratio of {record.min_scr:g}"
    if conflict.cause == "not passive":
        beyond = f", by more than {ratio} makes up for" if ratio else ""
        return f"{where}, the standard asks for passivity (m = I): {types} is not passive{beyond}."
    lines = f"lines of R/X {as_text.interval(with_infinity(record.rx))}"
    suited = f"both {types} and {lines}" if len(conflict.types) == 1 else f"{types} and {lines}"
    return f"{where}, no multiplier suits {suited}{f' at {ratio}' if ratio else ''}."


def _by_band(tolerances: Sequence[Tolerance]) -> str:
    groups: list[tuple[Band, list[float]]] = []
    for each in tolerances:
        band, shares = groups[-1] if groups else (each.band_hz, [])
        shares = [*shares, each.scan_error]
        if groups and max(shares) <= _ALIKE * min(shares):
            groups[-1] = ((band[0], each.band_hz[1]), shares)
        else:
            groups.append((each.band_hz, [each.scan_error]))
    parts = [
        f"{as_text.percent(rounded_down(max(min(shares), 0)))} on {as_text.hertz([band])}"
        for band, shares in groups
    ]
    return ", ".join(parts)


def _change(change: Change) -> str:
    old, new = with_infinity(change.segment_hz), list(map(with_infinity, change.replaced_by_hz))
    outcome = f"is now {as_text.hertz(new)}" if new else "is dropped"
    if new == [old]:
        outcome = "has a new multiplier"
    reason = f", for {as_text.listed(change.needed_by, most=6)}" if change.needed_by else ""
    return f"The segment {as_text.hertz([old])} {outcome}{reason}."
