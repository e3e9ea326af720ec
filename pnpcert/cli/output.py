"""A command's outputs: guarded before the work, and written together after it."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from pnpcert.certification.certificate import Certificate
from pnpcert.certification.gates import Job
from pnpcert.core import files
from pnpcert.core.errors import PnpcertError
from pnpcert.core.reading import ReadOptions
from pnpcert.core.spectrum import Device
from pnpcert.core.standard import Standard
from pnpcert.documents.envelope import document_bytes, portable
from pnpcert.report.terminal import Page
from pnpcert.scans.reader import companion_paths, read_scan

EXIT_CODES = {"pass": 0, "stable": 0, "fail": 1, "unstable": 1, "error": 2, "inconclusive": 3}
_STDOUT = Path("-")


class Outputs:
    def __init__(self, *paths: Path | None) -> None:
        self._paths = [path for path in paths if path is not None]
        self._contents: dict[files.PathLike, bytes] = {}
        if self._paths.count(_STDOUT) > 1:
            raise PnpcertError("only one output can go to standard output: name files for the rest")

    def refuse_overwriting(
        self, inputs: Iterable[files.PathLike | None], options: ReadOptions | None = None
    ) -> "Outputs":
        """Refuse any output that cannot be written, or would replace an input or its companions."""
        targets = [path for path in self._paths if path != _STDOUT]
        given = [Path(path) for path in inputs if path is not None and targets]
        beside = [each for path in given for each in companion_paths(path, options)]
        files.guard_outputs(targets, given + beside)
        return self

    def add(self, path: Path | None, content: Callable[[Path], bytes]) -> None:
        """Render an output, if it was asked for."""
        if path is not None:
            self._contents[path] = content(path)

    def add_json(self, path: Path | None, value: object) -> None:
        self.add(path, lambda _: files.to_json(value))

    def add_certificate(
        self,
        certificate: Certificate,
        job: Job,
        standard: Standard | None,
        json_path: Path | None,
        report_path: Path | None,
        with_spectra: bool,
    ) -> None:
        def device_at(k: int) -> Device:
            result = certificate.devices[k]
            device = read_scan(result.file or "", result.options)
            if not device.reading or device.reading.sha256 != result.sha256:
                raise PnpcertError(f"{result.file}: it changed while it was checked: run again")
            return device

        def page(path: Path) -> bytes:
            from pnpcert.report.html import report

            if path.suffix.lower() == ".pdf":
                raise PnpcertError(
                    f"{path}: the report is HTML: name it .html, and print it to PDF"
                )
            return report(
                portable(certificate, path.parent), job, standard, device_at, with_spectra
            )

        self.add(json_path, lambda path: document_bytes(certificate, path))
        self.add(report_path, page)

    def finish(self, page: Page) -> None:
        """Write the files, then show the text: on standard error if standard output is taken."""
        piped = self._contents.pop(_STDOUT, None)
        files.write_all(self._contents)
        for path in self._contents:
            page.text(f"Wrote {path}")
        page.show(sys.stdout if piped is None else sys.stderr)
        if piped is not None:
            sys.stdout.buffer.write(piped)
