"""The verdict on one network in words, for a terminal and for the report."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pnpcert.core import as_text
from pnpcert.core.reading import ORIGINS, phrase
from pnpcert.report.facts import Fact, rescan_text
from pnpcert.report.terminal import Page

if TYPE_CHECKING:
    from pnpcert.grid.findings import Approximation
    from pnpcert.grid.nyquist.coverage import OutsideGroup
    from pnpcert.grid.nyquist.outages import Outage
    from pnpcert.grid.nyquist.study import NetworkResult, ScanRead

_OUTAGES_SHOWN, _NAMES_SHOWN = 10, 3
_NOTABLE_SHARE = 0.05
_GROUP_TITLES = {
    "charging": "charging of {} lines",
    "network": "the network",
    "angles": "bus angles",
}


def network_page(result: "NetworkResult") -> Page:
    page, direct = Page(), result.nyquist
    page.heading("Nyquist", f"{direct.verdict} on {as_text.hertz([direct.band_hz])}")
    page.facts(verdict_facts(result))
    if direct.modes:
        page.heading(
            "Least damped modes", "that devices take part in: estimates, in the rotating frame"
        )
        page.table(mode_rows(result))
    if result.certificate:
        page.heading("Certificate", certificate_text(result))
        page.facts(certificate_facts(result))
    if result.outages is not None:
        page.heading("Outages", outage_tally(result.outages))
        if len(rows := outage_rows(result.outages)) > 1:
            page.table(rows[: _OUTAGES_SHOWN + 1])
    if result.outside == []:
        page.heading("Standard", "covers every line, load, angle and device")
    page.bullets("Outside the standard", [group_text(g) for g in result.outside_by_kind or []])
    page.bullets("Scans", [scan_text(scan) for scan in result.scans])
    page.bullets("Approximated or left out", [approximation_text(a) for a in result.approximations])
    page.bullets("Assumptions", result.assumptions)
    page.text()
    page.heading(result.verdict.upper(), summary(result))
    return page


def summary(result: "NetworkResult") -> str:
    direct, band = result.nyquist, as_text.hertz([result.nyquist.band_hz])
    if result.verdict != result.intact_verdict:
        grave = sum(outage.verdict == result.verdict for outage in result.outages or [])
        return (
            f"after {as_text.count(grave, 'outage')}; the intact network is {result.intact_verdict}"
        )
    if result.verdict == "inconclusive":
        return "the scans cannot tell: see the notes"
    if result.verdict == "unstable":
        pairs = direct.unstable_pairs
        return (
            f"{as_text.count(pairs, 'pair')} of growing modes on {band}"
            if pairs
            else "a mode grows"
        )
    far = sum(a.count for a in result.approximations if a.kind == "no near operating point")
    caveat = f", with {as_text.count(far, 'device')} far from any scanned point" if far else ""
    return f"on {band}{', and after every outage' if result.outages else ''}{caveat}"


def verdict_facts(result: "NetworkResult") -> list[Fact]:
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
            f"near {hertz(direct.critical_hz)}" if direct.critical_hz else "that does not oscillate"
        )
        mode = f"a mode {which}, with a real part of about {growth}"
        facts += [("Critical", mode)]
        facts += [("Taking part", _shares([(p.name, p.share) for p in direct.participation]))]
    if direct.error_margin is not None and direct.verdict != "inconclusive":
        share = direct.error_margin
        error = f"about {as_text.percent(share)}" if share < 1 else "over 100%"
        place = hertz(direct.error_margin_hz or 0)
        facts.append(
            (
                "Closeness",
                f"it takes a scan error of {error} to leave a mode undamped, at {place}",
            )
        )
    facts += [("Note", note) for note in direct.notes]
    facts += [("Warning", warning) for warning in direct.warnings]
    return facts + ([("Scan next", rescan_text(direct.rescan_hz))] if direct.rescan_hz else [])


def hertz(hz: float) -> str:
    return "0 Hz" if hz < 1e-3 else f"{hz:.3g} Hz" if hz < 999.5 else f"{hz:.0f} Hz"


def _shares(shares: Sequence[tuple[str, float]], most: int = _NAMES_SHOWN) -> str:
    shown = [each for k, each in enumerate(shares[:most]) if not k or each[1] >= _NOTABLE_SHARE]
    return ", ".join(f"{name} ({share:.0%})" for name, share in shown)


def mode_rows(result: "NetworkResult") -> list[list[str]]:
    return [["Frequency", "Damping", "Real part", "Devices", "Buses"]] + [
        [
            hertz(mode.hz),
            as_text.percent(mode.damping_ratio),
            f"{mode.growth_per_s:+.4g}/s",
            _shares([(each.name, each.share) for each in mode.devices], 2),
            _shares([(each.bus, each.share) for each in mode.buses], 2),
        ]
        for mode in result.nyquist.modes
    ]


def certificate_text(result: "NetworkResult") -> str:
    fixed = result.certificate
    assert fixed is not None
    segments = as_text.count(len(fixed.segments), "segment")
    outcome = f"found, in {segments}" if fixed.certified else "none found"
    return f"{outcome} ({fixed.multiplier} multiplier)"


def certificate_facts(result: "NetworkResult") -> list[Fact]:
    fixed, facts = result.certificate, []
    assert fixed is not None
    if fixed.blocked_hz is not None:
        place = f"{as_text.number(fixed.blocked_hz)} Hz"
        facts.append(("Stops at", f"{place}, which by itself proves no instability"))
    if fixed.certified and result.intact_verdict == "inconclusive":
        facts.append(("Note", "It holds on the band, so cannot settle what lies outside it."))
    return facts + [("Note", note) for note in fixed.notes]


def outage_tally(outages: Sequence["Outage"]) -> str:
    words = {"certified": "certified by the standard, and skipped"}
    counts = Counter(outage.verdict for outage in outages)
    return ", ".join(f"{n:,} {words.get(verdict, verdict)}" for verdict, n in counts.items())


def outage_rows(outages: Sequence["Outage"]) -> list[list[str]]:
    def mode(outage: "Outage") -> str:
        if outage.critical_hz is None:
            return "-"
        return f"{outage.critical_growth_per_s:+.3g}/s at {hertz(outage.critical_hz)}"

    return [["Loss of", "Verdict", "Critical mode", "Led by", "Notes"]] + [
        [each.element, each.verdict, mode(each), each.leading_device or "-", " ".join(each.notes)]
        for each in outages
        if each.verdict != "certified"
    ]


def _examples(names: Sequence[str], count: int) -> str:
    shown = names[:_NAMES_SHOWN]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")


def group_text(group: "OutsideGroup") -> str:
    if group.count == 1:
        return f"{group.examples[0]}: {group.cause}"
    title = _GROUP_TITLES.get(group.kind, f"{{}} {group.kind}s").format(f"{group.count:,}")
    return f"{title}: {group.cause} ({_examples(group.examples, group.count)})"


def approximation_text(each: "Approximation") -> str:
    return f"{each.sentence} ({each.count:,}: {_examples(each.examples, each.count)})"


def scan_text(scan: "ScanRead") -> str:
    by_origin = defaultdict(list)
    for name, convention in scan.conventions.items():
        by_origin[convention.origin].append(phrase(name, convention.value))
    parts = [f"{', '.join(words)} ({ORIGINS[origin]})" for origin, words in by_origin.items()]
    return " ".join([f"{scan.file}: {'; '.join(parts)}.", *scan.notes])
