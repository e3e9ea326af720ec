"""XLSX and legacy XLS workbooks, as rows of cells for each sheet."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from pnpcert.core import limits
from pnpcert.core.errors import damaged, located
from pnpcert.scans.tables.blocks import Cell, Row

Sheets = list[tuple[str, list[Row]]]


def bounded_archive(data: bytes) -> zipfile.ZipFile:
    """A zip archive that is known not to unpack to more than a file may hold."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.at_most(unpacked, 2 * limits.FILE_BYTES, "bytes, unpacked,")
    return archive


def xlsx_sheets(data: bytes) -> Sheets:
    import openpyxl

    with damaged("XLSX workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no numbers
        bounded_archive(data)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )

        def sheets() -> Iterator[tuple[str, Iterable[Any]]]:
            for sheet in book.worksheets:
                with located(f"sheet {sheet.title!r}"):
                    declared = (sheet.max_row or 0) * (sheet.max_column or 0)
                    limits.at_most(declared, limits.CELLS, "cells")
                sheet.reset_dimensions()  # a size declared too small must not hide rows
                yield sheet.title, sheet.iter_rows(values_only=True)

        return _collected(sheets(), len(book.worksheets))


def xls_sheets(data: bytes) -> Sheets:
    import xlrd

    def values(sheet: Any) -> Iterator[list[Any]]:
        # Errors, dates and truth values are stored as numbers, and must not be read as such.
        plain = (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_TEXT, xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
        for row in sheet.get_rows():
            yield [cell.value if cell.ctype in plain else "#VALUE" for cell in row]

    with damaged("XLS workbook"):
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), ragged_rows=True, on_demand=True
        )
        sheets = (book.sheet_by_index(k) for k in range(book.nsheets))
        return _collected(((sheet.name, values(sheet)) for sheet in sheets), book.nsheets)


def _collected(sheets: Iterable[tuple[str, Iterable[Any]]], count: int) -> Sheets:
    limits.at_most(count, limits.POINTS + 10, "sheets")
    collected, cells = [], 0
    for name, values in sheets:
        rows = []
        for line, row in enumerate(values, 1):
            cells += len(row) + 1
            limits.at_most(cells, limits.CELLS, "cells")
            limits.at_most(line, limits.TOTAL_SAMPLES, "rows")
            if any(value not in (None, "") for value in row):
                rows.append(Row(line, [_cell(value) for value in row]))
        collected.append((name, rows))
    return collected


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
