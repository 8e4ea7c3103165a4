"""Writes the workbooks in `workbooks/` through LibreOffice, so that a real program made each format.

Run it with `soffice` on the path. The figures are invented.
"""

import subprocess
import tempfile
from pathlib import Path

import openpyxl

book = openpyxl.Workbook()
catch = book.active
catch.title = "catch"
for row in [
    ["date", "gear", "cod", "scratch", "hake"],
    [-3650, "trawl", 10, 999, "=C2*2"],
    [None, "nets", 1, 999, 2],
    [-3285, "trawl", 30, 999, 40],
    [None, "nets", 3, 999, 4],
]:
    catch.append(row)
for cell in ("A2", "A4"):
    catch[cell].number_format = "yyyy-mm-dd"
catch.merge_cells("A2:A3")
catch.merge_cells("A4:A5")
catch.column_dimensions["D"].hidden = True

index = book.create_sheet("index")
for row in [["year", "cod", "cv (%)"], [1890, 5, 0.2], [1891, 6, 0.125], [1891.5, 7, 30]]:
    index.append(row)
index["C2"].number_format, index["C3"].number_format = "0%", "0.0%"

scratch = book.create_sheet("Sheet3")
scratch["A1"], scratch["IV60000"] = "draft", 1

with tempfile.TemporaryDirectory() as folder:
    book.save(source := Path(folder) / "fishery.xlsx")
    for suffix in ("xlsx", "xls", "ods"):
        out = Path(__file__).parent / "workbooks"
        subprocess.run(["soffice", "--headless", "--convert-to", suffix, "--outdir", out, source], check=True)
