"""Files in the shapes that agencies publish. All their figures are invented."""

import re
import shlex
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import CASES, futures_of

import bayes_mice as bm
from bayes_mice.cli import main
from bayes_mice.study.parsing import merged
from bayes_mice.tables import TableOptions, read_table

FILES = CASES / "files"
ADVICE = re.compile(r"`([^`]+)` under `\[([^`]+)\]`")


def advised(message):
    """Each setting that a message offers, as the study file would hold it."""
    return [tomllib.loads(f"[{section}]\n{line}") for line, section in ADVICE.findall(message)]


def codes(found):
    return [one.code for one in found.findings]


def folder_of(tmp_path, **files):
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    return tmp_path


@pytest.mark.parametrize("expected", sorted(FILES.glob("*.expected.csv")), ids=lambda path: path.name)
def test_each_case_gives_its_table(expected):
    wanted, name = pd.read_csv(expected), expected.name.partition(".")[0]
    (source,) = (path for path in FILES.glob(f"{name}.*") if "expected" not in path.name)
    needed = {"cmsy_select_one": {"where": {"Stock": "Ling_N"}}, "catch_by_age": {"sum": "columns"}}
    options = TableOptions(**needed.get(name, {}))
    frame = read_table(source, wanted.columns[-1], options).frame
    pd.testing.assert_frame_equal(frame.drop(columns="discards", errors="ignore"), wanted, check_dtype=False)


@pytest.mark.parametrize(
    ("source", "kinds"),
    [
        ("two_kinds", {"catch", "index"}),
        ("one_file", {"catch", "index"}),
        ("one_file/ling.csv", {"catch", "index"}),
        ("one_file_named_catch", {"catch", "index"}),
        ("surveys_unused", {"catch", "index"}),
        ("cmsy.csv", {"catch", "index"}),
        ("time_per_index.csv", {"catch", "index"}),
        ("spanish.csv", {"catch", "effort"}),
        ("ecosim.csv", {"catch", "index", "effort"}),
        ("foss.csv", {"catch"}),
    ],
)
def test_a_study_finds_each_table_once(source, kinds, tmp_path):
    if source == "ecosim.csv":
        tables = {kind: read_table(FILES / source, kind).frame[kind].tolist() for kind in kinds}
        assert tables == {"catch": [0.04, 0.05, 0.045], "index": [1.2, 1.1], "effort": [1, 1.1, 1.2]}
    study = bm.load(FILES / source)
    assert set(study.tables) == kinds
    assert source == "foss.csv" or "left-out" not in codes(study)


def test_money_is_offered_as_a_price_and_the_offer_works(tmp_path):
    shutil.copy(FILES / "foss.csv", tmp_path)
    (warning,) = (text for text in bm.load(tmp_path).warnings if "left out" in text)
    price = bm.load(tmp_path, settings=advised(warning)[0]).tables["price"].frame
    assert price.price.tolist() == pytest.approx([3100, 810, 2_950_000 / 900, 785])
    assert "left-out" not in codes(bm.load(tmp_path, settings=advised(warning)[1]))


def test_rows_picked_for_the_catch_are_picked_for_the_index(tmp_path):
    text = (FILES / "cmsy.csv").read_text() + "Tusk_S,2001,70,5\nTusk_S,2002,71,6\n"
    study = bm.load(
        folder_of(tmp_path, stocks=text), settings={"tables": {"catch": {"where": {"Stock": "tusk_s"}}}}
    )
    assert study.species == ("Tusk_S",) and study.past.index.ravel().tolist() == [5, 6]
    with pytest.raises(bm.InputError, match="did you mean 'Tusk_S'"):
        bm.load(tmp_path, settings={"tables": {"catch": {"where": {"Stock": "Tusk"}}}})


def test_whatever_is_left_out_is_a_warning_with_advice_that_works_and_is_stored(tmp_path):
    catch = "year,catch,boats\n2001,5,2\n2002,6,3\n2003,7,3\n"
    folder = folder_of(tmp_path, catch=catch, extra="year,cpue\n2001,3\n2002,4\n")
    study = bm.load(folder, settings={"parameters": {"r": 0.4, "K": 100}})
    file, column = (one.text for one in study.findings if one.code == "left-out")
    assert "'boats'" in column and "index" in bm.load(folder, settings=advised(file)[0]).tables
    assert "left-out" not in codes(bm.load(folder, settings=merged(advised(file)[1], advised(column)[0])))
    bm.save(bm.assume(study), tmp_path / "fit.nc")
    assert {file, column} <= set(bm.open_fit(tmp_path / "fit.nc").study.warnings)


def test_no_column_serves_twice_and_an_index_that_is_catch_over_effort_is_left_out(tmp_path):
    rows = "".join(f"{2000 + n},{10 * n},{n * n},{10 / n}\n" for n in range(1, 7))
    study = bm.load(folder_of(tmp_path, ling="year,catch,effort,cpue\n" + rows))
    assert set(study.tables) == {"catch", "effort"} and "catch over the effort" in " ".join(study.notes)
    (tmp_path / "ling.csv").unlink()
    study = bm.load(folder_of(tmp_path, catch_and_effort="year,value\n2001,5\n2002,6\n"))
    assert set(study.tables) == {"catch"} and "left-out" in codes(study)


def test_an_ignored_column_is_no_table_and_no_warning():
    study = bm.load(FILES / "one_file", settings={"tables": {"catch": {"ignore": ["cpue"]}}})
    assert set(study.tables) == {"catch"} and "left-out" not in codes(study)


def test_discards_leave_the_stock_and_only_landings_earn():
    values = {"parameters": {"r": 0.5, "K": 9000, "process_sd": 0}, "species": {"stock": {"price": 2}}}
    study = bm.load(FILES / "landings_and_discards.csv", settings=values)
    paths = bm.project(futures_of(study, n=1), {"kind": "catch", "levels": 400})
    assert study.past.removal.ravel().tolist() == [350, 390, 490]
    np.testing.assert_allclose(paths.revenue, 2 * 400 * 470 / 1230)


def test_a_late_species_is_asked_about_and_each_answer_works():
    with pytest.raises(bm.InputError, match="starts in") as refused:
        bm.load(FILES / "late_stock")
    shorter, zero = (bm.load(FILES / "late_stock", settings=one).past for one in advised(str(refused.value)))
    assert np.isfinite(shorter.catch).all() and shorter.time.size < zero.time.size
    assert zero.removal[0].min() == 0 and np.isfinite(zero.removal).all()


def test_a_survey_newer_than_the_last_catch_enters_the_likelihood(tmp_path):
    folder = folder_of(
        tmp_path, catch="year,catch\n2001,5\n2002,6\n", index="year,cpue\n2001,3\n2003.25,4\n2009,1\n"
    )
    study = bm.load(folder)
    assert study.past.index[-1].item() == 4 and study.time[0] == 2004
    assert study.parameters["unobserved_catch"].value[-1].item() == pytest.approx(6)
    assert (
        "outside-record" in codes(study) and bm.load(folder, settings={"defaults": "0.1.0"}).time[0] == 2003
    )


ONE = [(2001, "stock", "all", 10), (2002, "stock", "all", 20)]


@pytest.mark.parametrize(
    "text",
    [
        "Ano;Desembarques (t);Viagens;Valor (R$)\n2001;10;3;900\n2002;20;4;950",
        "Año,Captura,Nº de barcos,Precio\n2001,10,3,9\n2002,20,4,9",
        "Jahr;Fang;Fahrten\n2001;10;3\n2002;20;4",
        "year,weight,value\n2001,10,300\n2002,20,400",
        "year,tonnes,USD,vessels\n2001,10,300,2\n2002,20,400,2",
        "year,age1 (t),age2 (t),3+ (t)\n2001,1,2,7\n2002,5,5,10",
        "year,27.4.a,27.4.b\n2001,4,6\n2002,5,15",
        "año,puerto,captura\n2001,A,4\n2001,B,6\n2001,Total,10\n2002,A,20",
        "year,lat,lon,catch\n2001,5,5,5\n2001,5,10,5\n2002,5,5,20",
        "year,age,catch\n2001,1,5\n2001,2,5\n2002,1,20",
        "year,catch category,catch\n2001,Landings,6\n2001,Discards,4\n2002,Landings,20",
        "Country,2001,2002\nSpain,4,5\nFrance,6,15",
        "Name,Ling\nYear,2001,2002\nCatch,10,20\nAbundance "
        "index,3,4\nDuration t,2\nAverage catch over time t,15",
        "year,variable,value\n2001,catch,10\n2001,cpue,3\n2002,catch,20\n2003,cpue,4",
        "ANOYEAR,BANDERAFLAG,T\n2001,A,5\n2001,B,5\n2002,A,20",
        "year,ct,bt\n2001,10,900\n2002,20,800",
        "year,data\n2001,10\n2002,20",
        "Area,Country,2002,2001\n27.4.a,NO,19.9,10\n27.4.b,NO,0.1,0 c",
        "timeC,obsC,timeI,obsI\n2001,10,2001.5,3\n2002,20,2002.5,4",
        "Year,StockSize,Catches,FishingPressure\n2001,90,10,0.1\n2002,80,20,0.2",
        "year,quarter,catch\n2001,,10\n2002,1,5\n2002,2,5\n2002,3,5\n2002,4,5",
        "time,catch\n2001,10\n2002Q1,5\n2002Q2,5\n2002Q3,5\n2002Q4,5\n2003Q1,5",
    ],
)
def test_other_files_of_these_kinds(rows, text):
    assert [row[:4] for row in rows(text)] == ONE


def test_the_other_known_layouts(rows):
    head = "area_name,year,scientific_name,fishing_entity,catch_type,"
    head += "reporting_status,gear_type,tonnes,landed_value\n"
    sea = head + "X,2001,ling,A,Landings,Reported,line,6,60\nX,2001,ling,A,Discards,Unreported,line,4,\n"
    assert rows(sea) == [(2001, "ling", "line", 10, 4)] and rows(sea, "price") == [(2001, "ling", "line", 10)]
    head = "COUNTRY.UN_CODE,SPECIES.ALPHA_3_CODE,AREA.CODE,MEASURE,PERIOD,VALUE,STATUS\n"
    fao = head + "4,LIN,27,Q_tlw,2001,4,A\n8,LIN,27,Q_tlw,2001,6,E\n4,LIN,27,Q_tlw,2002,0,O\n"
    assert rows(fao) == [(2001, "LIN", "all", 10)]
    pairs = "year,spring,year,autumn\n2001,1,2003,5\n2002,2,2004,6\n,,2005,7"
    assert [row[0] for row in rows(pairs, "index")] == [2001, 2002, 2003, 2004, 2005]


def test_a_pivot_tables_blank_cells_repeat_the_name_above(rows):
    text = (
        "year,gear,cod,hake\n2001,nets,1,\n,trawl,2,3\n2001 "
        "Total,,3,3\n2002,nets,,4\n,trawl,5,6\nGrand Total,,8,13"
    )
    assert [(row[0], row[2], row[3]) for row in rows(text) if row[1] == "cod"] == [
        (2001, "nets", 1),
        (2001, "trawl", 2),
        (2002, "trawl", 5),
    ]


@pytest.mark.parametrize("kind", ["catch", "effort"])
def test_a_letter_among_codes_is_a_name(rows, kind):
    assert [row[1] for row in rows("year,CC,F,T\n2001,1,2,3", kind)] == ["CC", "F", "T"]


def test_a_first_quarter_alone_is_no_yearly_total(rows):
    assert len(rows("time,catch\n2001,5\n2001.25,6\n2001.5,4\n2001.75,5\n2002,6")) == 5


@pytest.mark.parametrize(
    ("text", "kind", "totals"),
    [
        ("year,skipper,catch\n2001,A,4\n2001,B,4", "catch", [8, 4, 8]),
        ("year,catch\n2001,4\n2001,6", "catch", [10]),
        ("year,cod,skipper\n2001,4,A\n2001,6,B", "catch", [10, 4, 10]),
        ("Species,Area,2001,2002\nLIN,27.4,5,5\nLIN,27.4.a,3,3", "catch", [10]),
        ("Vuosi,Saalis,Matkat\n2001,4,3\n2002,6,3", "catch", [16, 10, 6]),
        ("year,alpha,beta\n2001,1,2204.6\n2002,2,4409.2\n2003,3,6613.9", "catch", [13233.7, 6, 13227.7]),
        ("year,alpha,beta\n2001,1,90000\n2002,2,80000", "catch", [170003, 3, 170000]),
        ("year,C,I\n2001,4,3", "catch", [7, 4, 3]),
        ("year,Catch (t),Catch (kg)\n2001,1,1000", "catch", [1, 1000]),
        ("year,weight,discards\n2001,9,5", "catch", [14, 9]),
        ("year,cod,hake,searched\n2001,1,2,40", "catch", [43, 3]),
        ("year,cod,hake,cod discards\n2001,1,2,4", "catch", [3]),
        ("year,1,2,3\n2001,1,2,4", "catch", [7, 7]),
        ("year;catch\n2001;1,234", "catch", [1234, 1.234]),
        ("date,cpue\n01/02/2001,5", "index", [5, 5]),
        ("year,sst\n2001,50", "temperature", [10]),
        ("year,port,price\n2001,A,1\n2001,B,3", "price", [2]),
        ("year,catch,discards\n2001,1,5", "catch", [6]),
        ("year,catch\n2001,-999\n2002,5", "catch", [5]),
        ("year,area,cpue\n2001,N,1\n2001,S,2", "index", [3, 1, 3]),
        ("year,1,2,3\n2001,1,2,4", "index", [7, 7]),
    ],
)
def test_each_option_that_a_refusal_offers_works_as_a_key_and_as_a_flag(
    read, refusal, text, kind, totals, tmp_path, capsys
):
    message = refusal(text, kind)
    offers = [one["tables"][kind] for one in advised(message)]
    assert [read(text, kind, **offer).frame[kind].sum() for offer in offers] == pytest.approx(totals)
    for flags, total in zip(re.findall(r"\(or `(--[^`]+)`\)", message), totals, strict=True):
        with pytest.raises(SystemExit) as stopped:
            main(["read", str(tmp_path / f"{kind}.csv"), "--as", kind, *shlex.split(flags)])
        printed = [line.split(",")[-1] for line in capsys.readouterr().out.splitlines()[1:]]
        assert stopped.value.code == 0 and sum(map(float, printed)) == pytest.approx(total)


def test_names_with_no_evidence_are_refused_until_something_confirms_them(read, refusal, tmp_path):
    text = "year,acoupa,machoiron\n2001,4,3\n2002,6,3"
    assert "nothing shows" in refusal(text) and not read(text, wide="species").warnings
    assert not read("year,merluza,jurel\n2001,4,3").warnings
    with pytest.raises(bm.InputError, match="nothing shows"):
        bm.load(folder_of(tmp_path, catch=text))
    assert bm.load(folder_of(tmp_path, price=text.replace("4", "9"))).species == ("acoupa", "machoiron")


@pytest.mark.parametrize("step", ["month", "year"])
def test_a_logbook_sums_to_the_step_with_each_trips_effort_once(tmp_path, step):
    random = np.random.default_rng(0)
    days = pd.date_range("2001-01-01", "2003-12-31")
    dates = random.choice(days[~days.month.isin([1, 7])], 400)
    trips = pd.DataFrame({"date": dates, "trip": range(400), "hours": random.integers(2, 9, 400)})
    book = trips.merge(pd.DataFrame({"species": ["cod", "hake"]}), how="cross")
    book["catch"] = random.integers(1, 4, len(book))
    book.to_csv(tmp_path / "logbook.csv", index=False)
    data = bm.load(tmp_path / "logbook.csv", settings={"model": {"step": step}}).record.data
    assert not data.catch.isnull().any() and data.effort.sum() == trips.hours.sum()
    yearly = data.catch.groupby(data.time // 1).sum().values[..., 0]
    np.testing.assert_array_equal(yearly, book.groupby([book.date.dt.year, "species"]).catch.sum().unstack())
