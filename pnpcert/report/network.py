"""The layout of the verdict on one network."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.findings import Finding
from pnpcert.core.reading import ORIGINS, phrase
from pnpcert.grid.findings import OF_THE_INPUT, Approximation, FarPoints, Frequencies, Scaled
from pnpcert.grid.waivers import WAIVABLE, Waiver
from pnpcert.report.blocks import (
    PAGE,
    TERMINAL,
    Banner,
    Block,
    Bullets,
    Fact,
    Facts,
    Gap,
    Heading,
    Only,
    Paragraph,
    Picture,
    Table,
    Text,
    Title,
    aside,
)
from pnpcert.report.facts import rescan_text
from pnpcert.report.sentences import sentence
from pnpcert.version import __version__

if TYPE_CHECKING:
    from pnpcert.grid.nyquist.coverage import OutsideGroup
    from pnpcert.grid.nyquist.edges import Loci
    from pnpcert.grid.nyquist.outages import Outage
    from pnpcert.grid.nyquist.study import NetworkResult, ScanRead

MOST_ROWS = (10, 40)
"""Of a long table, on a terminal and on a page."""

_NAMES_SHOWN = 3
_NOTABLE_SHARE = 0.05
_GROUP_TITLES = {
    "charging": "charging of {} lines",
    "network": "the network",
    "angles": "bus angles",
}
_OF_MODES = (
    "These are the modes that devices take part in, with frequencies in the rotating frame. They "
    "are estimates: a verdict of stable comes from a count, and does not rest on them."
)
_COVERED = "covers every line, load, angle and device"


def network_layout(result: "NetworkResult", loci: "Loci | None" = None) -> list[Block]:
    direct, verdict = result.nyquist, Banner(result.verdict, _headline(result))
    byline = f"{result.network}, judged by pnpcert {__version__}"
    if result.scan_error:
        byline += f", with a declared scan error of {as_text.percent(result.scan_error)}"
    tab = f"Network stability: {result.verdict}"
    blocks: list[Block] = [
        Only(PAGE, [Title("Small-signal stability of one network", byline, tab), verdict]),
        Only(
            TERMINAL, [Heading("Nyquist", f"{direct.verdict} on {as_text.hertz([direct.band_hz])}")]
        ),
        Facts(_verdict_facts(result) + input_facts(_of_the_input(result), result.waived)),
    ]
    if direct.modes:
        title, which = (
            "Least damped modes",
            "that devices take part in: estimates, in the rotating frame",
        )
        blocks += [Heading(title, which, on_page=title), Only(PAGE, [Paragraph(_OF_MODES)])]
        blocks.append(Table(_mode_rows(result)))
    blocks += [Only(PAGE, partial(_pictures, result, loci)), *_fixed_certificate(result)]
    if result.outages is not None:
        blocks += _outages(result.outages)
    if result.outside == []:
        blocks.append(Heading("Standard", _COVERED, on_page="Outside the standard"))
        blocks.append(Only(PAGE, [Bullets("", [f"Nothing: it {_COVERED}."])]))
    return [
        *blocks,
        Bullets("Outside the standard", [_group_text(g) for g in result.outside_by_kind or []]),
        Only(PAGE, partial(_operating_points, result)),
        Bullets("Scans", [Text(_scan_text(s), aside=f"SHA-256 {s.sha256}") for s in result.scans]),
        scaling_list(result.findings),
        approximation_list("Approximated or left out", result.approximations),
        Bullets("Assumptions", result.assumptions),
        Only(TERMINAL, [Gap(), verdict]),
    ]


def _of_the_input(result: "NetworkResult") -> list[Finding]:
    outages = {each.element for each in result.outages or []}
    return [x for x in result.findings if isinstance(x, OF_THE_INPUT) and x.subject not in outages]


def _headline(result: "NetworkResult") -> str:
    direct, is_intact = result.nyquist, result.verdict == result.intact_verdict
    has_count = result.verdict == "unstable" and direct.unstable_pairs
    named = [direct.band_hz] if is_intact and (result.verdict == "stable" or has_count) else []
    judged = judged_text(result.frequencies, named)
    return f"{_summary(result)}. {judged}{waiver_text(result.waived)}"


def _summary(result: "NetworkResult") -> str:
    direct, band = result.nyquist, as_text.hertz([result.nyquist.band_hz])
    if result.verdict != result.intact_verdict:
        grave = sum(outage.verdict == result.verdict for outage in result.outages or [])
        return (
            f"after {as_text.count(grave, 'outage')}; the intact network is {result.intact_verdict}"
        )
    if result.verdict == "inconclusive" and direct.verdict == "stable":
        return "no mode grows in this model, but a doubt about the network could change that"
    if result.verdict == "inconclusive":
        return "the scans cannot tell: see the notes"
    if result.verdict == "unstable":
        pairs = direct.unstable_pairs
        return (
            f"{as_text.count(pairs, 'pair')} of growing modes on {band}"
            if pairs
            else "a mode grows"
        )
    far = sum(each.count for each in result.findings if isinstance(each, FarPoints))
    caveat = f", with {as_text.count(far, 'device')} far from any scanned point" if far else ""
    return f"on {band}{', and after every outage' if result.outages else ''}{caveat}"


def _verdict_facts(result: "NetworkResult") -> list[Fact]:
    direct, devices = result.nyquist, as_text.count(len(result.devices), "device")
    size = f"{result.buses:,} {'bus' if result.buses == 1 else 'buses'} and {devices}"
    if result.power_flow:
        angles = [device.angle_deg for device in result.devices]
        size += f", at the case's power flow: {max(angles) - min(angles):.3g} deg between devices"
    facts = [("Network", size)]
    if direct.unstable_pairs is not None and direct.verdict == "inconclusive":
        pairs, band = as_text.count(direct.unstable_pairs, "pair"), as_text.hertz([direct.band_hz])
        facts.append(("Counted", f"{pairs} of growing modes on {band}, but for the doubts below"))
    elif direct.unstable_pairs:
        facts.append(("Unstable", as_text.count(direct.unstable_pairs, "pair") + " of modes"))
    if direct.critical_hz is not None:
        growth = f"{direct.critical_growth_per_s:+.3g}/s"
        which = (
            f"near {_hertz(direct.critical_hz)}"
            if direct.critical_hz
            else "that does not oscillate"
        )
        mode = f"a mode {which}, with a real part of about {growth}"
        facts += [("Critical", mode)]
        facts += [("Taking part", _shares([(p.name, p.share) for p in direct.participation]))]
    if direct.error_margin is not None and direct.verdict != "inconclusive":
        share = direct.error_margin
        error = f"about {as_text.percent(share)}" if share < 1 else "over 100%"
        place = _hertz(direct.error_margin_hz or 0)
        closeness = f"it takes a scan error of {error} to leave a mode undamped, at {place}"
        facts.append(("Closeness", closeness))
    facts += [("Note", note) for note in direct.notes]
    if codes := sorted({x.code for x in direct.findings if x.blocks and isinstance(x, WAIVABLE)}):
        facts.append(("To waive", ", ".join(codes)))
    facts += [("Warning", warning) for warning in direct.warnings]
    return facts + ([("Scan next", rescan_text(direct.rescan_hz))] if direct.rescan_hz else [])


def _hertz(hz: float) -> str:
    return "0 Hz" if hz < 1e-3 else f"{hz:.3g} Hz" if hz < 999.5 else f"{hz:.0f} Hz"


def _shares(shares: Sequence[tuple[str, float]], most: int = _NAMES_SHOWN) -> str:
    shown = [each for k, each in enumerate(shares[:most]) if not k or each[1] >= _NOTABLE_SHARE]
    return ", ".join(f"{name} ({share:.0%})" for name, share in shown)


def _mode_rows(result: "NetworkResult") -> list[list[str]]:
    return [["Frequency", "Damping", "Real part", "Devices", "Buses"]] + [
        [
            _hertz(mode.hz),
            as_text.percent(mode.damping_ratio),
            f"{mode.growth_per_s:+.4g}/s",
            _shares([(each.name, each.share) for each in mode.devices], 2),
            _shares([(each.bus, each.share) for each in mode.buses], 2),
        ]
        for mode in result.nyquist.modes
    ]


def _pictures(result: "NetworkResult", loci: "Loci | None") -> Iterator[Block]:
    from pnpcert.report import grid_plots

    direct = result.nyquist
    if critical := next((mode for mode in direct.modes if mode.hz == direct.critical_hz), None):
        yield Picture(
            grid_plots.participation_plot(critical),
            f"Who takes part in the critical mode, near {_hertz(critical.hz)}. A device's share is "
            "that of its own states; a bus's is that of its voltage.",
        )
    if loci:
        yield Heading("Eigenloci")
        yield Picture(
            grid_plots.eigenloci_plot(loci, direct),
            "The eigenvalues of the loop gain between the devices and the network, measured "
            "against passive stand-ins for the devices. Each net clockwise crossing of the red "
            "line is a pair of growing modes. Dotted lines mark the modes above."
            + ("" if loci.complete else " Only the loci nearest to -1 are drawn."),
        )


def _fixed_certificate(result: "NetworkResult") -> Iterator[Block]:
    if (fixed := result.certificate) is None:
        return
    segments = as_text.count(len(fixed.segments), "segment")
    outcome = f"found, in {segments}" if fixed.certified else "none found"
    outcome += f" ({fixed.multiplier} multiplier)"
    yield Heading("Certificate", outcome, on_page="Fixed-network certificate")
    yield Only(PAGE, [Facts([("Result", outcome)])])
    if fixed.blocked_hz is not None:
        place = f"{as_text.number(fixed.blocked_hz)} Hz"
        yield Facts([("Stops at", f"{place}, which by itself proves no instability")])
    if fixed.certified and result.intact_verdict == "inconclusive":
        yield Facts([("Note", "It holds on the band, so cannot settle what lies outside it.")])
    yield Facts([("Note", note) for note in fixed.notes])


def _outages(outages: Sequence["Outage"]) -> Iterator[Block]:
    def mode(outage: "Outage") -> str:
        if outage.critical_hz is None:
            return "-"
        return f"{outage.critical_growth_per_s:+.3g}/s at {_hertz(outage.critical_hz)}"

    words = {"certified": "certified by the standard, and skipped on its band"}
    counts = Counter(outage.verdict for outage in outages)
    tally = ", ".join(f"{n:,} {words.get(verdict, verdict)}" for verdict, n in counts.items())
    yield from (Heading("Outages", tally, on_page="Outages"), Only(PAGE, [Paragraph(f"{tally}.")]))
    rows = [
        [each.element, each.verdict, mode(each), each.leading_device or "-", " ".join(each.notes)]
        for each in outages
        if each.verdict != "certified"
    ]
    if rows:
        yield Table([["Loss of", "Verdict", "Critical mode", "Led by", "Notes"], *rows], MOST_ROWS)


def _operating_points(result: "NetworkResult") -> Iterator[Block]:
    rows = [["Device", "Scan used", "Angle (deg)", "P", "Q", "V", "Distance"]]
    for each in sorted(result.devices, key=lambda device: -(device.distance_pu or 0)):
        flow = (each.p_pu, each.q_pu, each.v_pu, each.distance_pu)
        cells = ("-" if value is None else f"{value:.2f}" for value in flow)
        rows.append([each.name, each.point, f"{each.angle_deg:.1f}", *cells])
    yield Heading("Operating points")
    yield Table(rows if result.power_flow else [row[:3] for row in rows], MOST_ROWS)
    if result.power_flow:
        yield aside(
            "P, Q and V are the power flow's, per unit of each device's rating. The devices "
            "farthest from their scans come first."
        )


def judged_text(frequencies: Frequencies, named: Sequence[Band]) -> str:
    """Which frequencies have the strength, which were counted, and which nobody judged.

    The bands that the verdict has `named` already are not said again.
    """
    unjudged = [
        "at any frequency" if not lo and hi is None
        else f"above {as_text.number(lo)} Hz" if hi is None
        else f"on {as_text.hertz([(lo, hi)])}" if lo
        else f"below {as_text.number(hi)} Hz"
        for lo, hi in frequencies.not_judged_hz
    ]  # fmt: skip
    done = (
        ("Strength suffices", frequencies.certified_hz),
        ("Modes were counted", frequencies.counted_hz),
    )
    said = [f"{how} on {as_text.hertz(x, 4)}." for how, x in done if x and list(x) != list(named)]
    return " ".join([*said, f"Not judged {' or '.join(unjudged[:4])}."])


def waiver_text(waivers: Sequence[Waiver]) -> str:
    """What ends a headline."""
    codes = as_text.listed([each.code for each in waivers])
    return f" Waived by the network file: {codes}." if codes else ""


def input_facts(found: Sequence[Finding], waivers: Sequence[Waiver]) -> list[Fact]:
    """The doubts about what the verdict was fed, those that are waived, and the warnings."""
    reasons, facts = {each.code: each.reason for each in waivers}, []
    for each in found:
        if each.blocks:
            code = f" [{each.code}]" if isinstance(each, WAIVABLE) else ""
            facts.append(("Doubt" if each.level == "doubt" else "Fails", sentence(each) + code))
        elif each.code in reasons:
            why = f" The reason given: {reasons[each.code]}" if reasons[each.code] else ""
            facts.append(("Waived", f"{sentence(each)}{why}"))
        elif each.level in ("warning", "note"):
            facts.append((each.level.capitalize(), sentence(each)))
    return facts


def scaling_list(found: Sequence[Finding]) -> Bullets:
    return Bullets("Scaling", [sentence(each) for each in found if isinstance(each, Scaled)])


def approximation_list(
    title: str, records: Sequence[Approximation], most_names: int | None = _NAMES_SHOWN
) -> Bullets:
    lines = [
        f"{each.sentence} ({each.count:,}: "
        f"{as_text.examples(each.examples[:most_names], each.count)})"
        for each in records
    ]
    return Bullets(title, lines)


def _group_text(group: "OutsideGroup") -> str:
    if group.count == 1:
        return f"{group.examples[0]}: {group.cause}"
    title = _GROUP_TITLES.get(group.kind, f"{{}} {group.kind}s").format(f"{group.count:,}")
    return (
        f"{title}: {group.cause} ({as_text.examples(group.examples[:_NAMES_SHOWN], group.count)})"
    )


def _scan_text(scan: "ScanRead") -> str:
    by_origin = defaultdict(list)
    for name, convention in scan.conventions.items():
        by_origin[convention.origin].append(phrase(name, convention.value))
    parts = [f"{', '.join(words)} ({ORIGINS[origin]})" for origin, words in by_origin.items()]
    return " ".join([f"{scan.file}: {'; '.join(parts)}.", *scan.notes])
