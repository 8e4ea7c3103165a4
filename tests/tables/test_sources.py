import datetime
import zipfile

import pandas as pd
import pytest
import xarray as xr

import bayes_mice as bm
from bayes_mice._util.errors import InputError
from bayes_mice.tables import TableOptions, build_record, find_tables, read_table
from bayes_mice.tables.table import MAX_FILE_BYTES, MAX_ROWS, MAX_SPECIES

TIDY = pd.DataFrame({"time": [2001, 2001.25], "species": "cod", "fleet": "all", "catch": [1.5, 2]})
CATCH = [["year", "catch"], [2001, 5]]
QUARTERS = pd.period_range("2001Q1", periods=2, freq="Q")


@pytest.mark.parametrize(
    "source",
    [
        TIDY,
        TIDY[::-1],
        TIDY.set_index(["time", "species"]),
        TIDY.set_index(["time", "species", "fleet"]).to_xarray(),
        pd.DataFrame({"cod": [1.5, 2]}, index=QUARTERS),
        pd.DataFrame({"cod": [1.5, 2]}, index=QUARTERS.to_timestamp()),
        TIDY.pivot(index="time", columns=["species", "fleet"], values="catch"),
        xr.DataArray([[1.5, 2]], coords={"species": ["cod"], "time": [2001, 2001.25]}),
    ],
)
def test_objects_in_memory_give_the_same_table(source):
    pd.testing.assert_frame_equal(read_table(source, "catch").frame, TIDY)


def test_the_dataset_of_a_record_reads_back(read):
    index = read("year,species,series,index,cv\n2001,cod,a,1,0.1\n2002,hake,,2,0.2", "index")
    pd.testing.assert_frame_equal(read_table(build_record({"index": index}).data, "index").frame, index.frame)


def test_a_workbook_keeps_dates_numbers_and_merged_names(workbook):
    rows = [["Landings"], [], [None, "Species", "Date", "Catch"]]
    rows += [[None, "cod", datetime.date(2001, 1, 1), 1.5], [None, None, datetime.datetime(2001, 4, 1), "2"]]
    path = workbook(merge=["B4:B5"], Sheet1=rows)
    pd.testing.assert_frame_equal(read_table(path, "catch").frame, TIDY)


def test_text_in_a_sheet_that_could_be_thousands_is_refused(workbook):
    with pytest.raises(InputError, match="--decimal"):
        read_table(workbook(catch=[*CATCH, [2002, "15.682"]]), "catch")


def test_the_sheet_is_found_by_name_or_content_or_else_asked_for(workbook):
    assert (
        len(read_table(workbook(Effort=[["year", "effort"], [2001, 1]], Landings=CATCH), "catch").frame) == 1
    )
    assert len(read_table(workbook(About=[["Compiled in", 2003]], Data=CATCH), "catch").frame) == 1
    path = workbook(North=CATCH, South=[*CATCH, [2002, -6]])
    with pytest.raises(InputError, match="--sheet"):
        read_table(path, "catch")
    with pytest.raises(InputError, match=r"data.xlsx \(sheet South\), row 3"):
        read_table(path, "catch", TableOptions(sheet="south"))


def test_bad_sources_are_refused(tmp_path, refusal):
    for source in (tmp_path / "absent.csv", tmp_path, 3):
        with pytest.raises(InputError):
            read_table(source, "catch")
    with pytest.raises(InputError, match="did you mean 'catch'"):
        read_table(TIDY, "cath")
    assert "damaged" in refusal(b"PK\x03\x04 and no more")


def test_a_file_past_a_limit_is_refused(tmp_path, refusal):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit is 150 MB"):
        read_table(tmp_path / "huge.csv", "catch")
    assert "rows, and the limit" in refusal("year,catch\n" + "2001,1\n" * MAX_ROWS)
    assert "columns, and the limit" in refusal("year,catch\n2001,1" + "," * 5000)
    many = "".join(f"2001,s{number},1\n" for number in range(MAX_SPECIES + 1))
    assert "species names, and the limit" in refusal("year,species,catch\n" + many)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    monkeypatch.setattr("bayes_mice.tables.workbook.MAX_UNPACKED_BYTES", 1_000_000)
    path = workbook(catch=CATCH)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2_000_000)
    with pytest.raises(InputError, match="unpacks to 2 MB"):
        read_table(path, "catch")


def test_a_stray_cell_far_down_a_sheet_is_refused_before_the_sheet_is_filled(workbook):
    path = workbook(catch=[*CATCH, *[[]] * 20_000, {"ZZ": 1}])
    with pytest.raises(InputError, match="cells, and the limit"):
        read_table(path, "catch")


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


def test_a_folder_is_searched_by_the_names_of_files_and_sheets(tmp_path, workbook):
    names = (
        "LANDINGS.TSV",
        "catch_old.csv",
        "cpue.txt",
        "README.txt",
        "study.toml",
        "posterior.csv",
        "~$data.xlsx",
    )
    write(tmp_path, dict.fromkeys((*names, "temperature_rcp85.csv"), ""))
    workbook(Effort=CATCH, Prix=CATCH, Notes=[])
    found = {kind: (options.file, options.sheet) for kind, options in find_tables(tmp_path).items()}
    assert found == {
        "catch": ("LANDINGS.TSV", None),
        "effort": ("data.xlsx", "Effort"),
        "index": ("cpue.txt", None),
        "price": ("data.xlsx", "Prix"),
    }


def test_two_candidates_for_one_kind_are_refused(tmp_path):
    write(tmp_path, {"catch.csv": "", "landings.csv": ""})
    with pytest.raises(InputError, match=r"catch.csv and landings.csv could each be the catch"):
        find_tables(tmp_path)


def test_a_spict_file_is_found_by_its_content(tmp_path):
    write(tmp_path, {"hake.txt": "time_start,time_end,fleet,obs\n2000,2001,1,10\n2000,2000,2,3\n"})
    assert {kind: table.source for kind, table in bm.load(tmp_path).tables.items()} == {
        "catch": "hake.txt",
        "index": "hake.txt",
    }


def test_jabba_files_are_read_as_they_are(tmp_path):
    files = {
        "CatchSWO_SA.csv": "Year,Catch\n2000,90\n2001,100\n2002,110\n",
        "cpueSWO_SA.csv": "Year,BRA_LL1,JPN_LL\n2000,,\n2001,2.5, \n2002,3.5,0.9\n",
        "seSWO_SA.csv": "Year,JPN_LL,BRA_LL1\n2000,0.15,\n2001,0.15,0.2\n2002,0.1,0.3\n",
    }
    write(tmp_path, files)
    found = find_tables(tmp_path)
    data = build_record(
        {kind: read_table(tmp_path / one.file, kind, one) for kind, one in found.items()}
    ).data
    assert data["series"].values.tolist() == ["stock:BRA_LL1", "stock:JPN_LL"]
    assert data["index"].fillna(-1).values.tolist() == [[-1, -1], [2.5, -1], [3.5, 0.9]]
    assert data["index_cv"].fillna(-1).values.tolist() == [[-1, -1], [0.2, -1], [0.3, 0.1]]


def test_standard_errors_may_be_a_sheet(tmp_path, workbook):
    path = workbook(cpue=[["Yr", "LL"], [2001, 4]], se=[["Yr", "se"], [2001, 0.2]])
    assert read_table(path, "index", find_tables(tmp_path)["index"]).frame["cv"].tolist() == [0.2]
