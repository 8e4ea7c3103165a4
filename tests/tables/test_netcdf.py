"""CF NetCDF as climate centres publish it, against means that are worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_mice import InputError
from bayes_mice.tables import TableOptions, netcdf, read_table

LATITUDES, LONGITUDES = np.array([10.0, 30.0, 50.0, 70.0]), np.array([340.0, 350.0, 0.0, 10.0, 20.0])


def grid(calendar="360_day", months=24, **attrs):
    """The field is the month's number, a tenth of the latitude and a hundredth of the column, in kelvin."""
    time = xr.date_range("2001-01-01", periods=months, freq="MS", calendar=calendar, use_cftime=True)
    field = 273.15 + np.arange(months)[:, None, None] + LATITUDES[:, None] / 10 + np.arange(5) / 100
    field[:, 0, 0] = np.nan
    axes = {"time": time, "lat": LATITUDES, "lon": LONGITUDES}
    return xr.Dataset({"tos": (tuple(axes), field, {"units": "K"})}, axes, attrs)


def by_hand(rows, columns):
    cells = [(r, c) for r in rows for c in columns if (r, c) != (0, 0)]
    areas = [np.sin(np.radians(LATITUDES[r] + 10)) - np.sin(np.radians(LATITUDES[r] - 10)) for r, _ in cells]
    return np.average([LATITUDES[r] / 10 + c / 100 for r, c in cells], weights=areas)


@pytest.fixture
def read(tmp_path):
    def reading(dataset, engine="h5netcdf", **options):
        dataset.to_netcdf(tmp_path / "sea.nc", engine=engine)
        return read_table(tmp_path / "sea.nc", "temperature", TableOptions(**options)).frame

    return reading


@pytest.mark.parametrize(
    ("calendar", "engine"), [("360_day", "h5netcdf"), ("noleap", "scipy"), ("standard", "scipy")]
)
def test_a_grid_is_its_mean_by_area_in_celsius(read, calendar, engine):
    frame = read(grid(calendar), engine)
    np.testing.assert_allclose(frame.time, 2001 + np.arange(24) / 12)
    np.testing.assert_allclose(frame.temperature, np.arange(24) + by_hand(range(4), range(5)))


def test_a_grid_in_memory_reads_as_its_file_does(read):
    pd.testing.assert_frame_equal(read_table(grid().tos, "temperature").frame, read(grid()))


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"latitude": (25, 55), "longitude": (-15, 5)}, by_hand([1, 2], [1, 2])),
        ({"latitude": (55, 25), "longitude": (345, 5)}, by_hand([1, 2], [1, 2])),
        ({"latitude": 48, "longitude": 11}, 5.03),
        ({"latitude": 10, "longitude": -19}, 1.01),  # its own cell is land
        ({"months": [6, 7, 8]}, 6 + by_hand(range(4), range(5))),
    ],
)
def test_a_box_a_point_or_a_season(read, options, first):
    assert read(grid(), **options).temperature[0] == pytest.approx(first)


def test_a_winter_belongs_to_the_year_in_which_it_ends(read):
    frame = read(grid(), months=[12, 1, 2], latitude=30, longitude=340)
    assert frame.to_dict("list") == {"time": [2002], "temperature": [pytest.approx(12 + 3)]}


def test_a_curved_grid_is_weighed_by_its_own_areas_or_by_its_shape(read):
    plain = grid().rename(lat="j", lon="i")
    lat, lon = (one.variable for one in xr.broadcast(plain.j, plain.i))
    curved = plain.drop_vars(["j", "i"]).assign_coords(nav_lat=lat, nav_lon=lon)
    assert read(curved).temperature[0] == pytest.approx(by_hand(range(4), range(5)), abs=0.05)
    curved["areacello"] = 1.0 * (lat == 50)
    curved.tos.attrs["cell_measures"] = "area: areacello"
    assert read(curved).temperature[0] == pytest.approx(5.02)


def test_a_depth_or_the_bottom(read):
    levels = xr.DataArray(
        [500.0, 5000, 20000], dims="z_t", attrs={"units": "centimeters", "positive": "down"}
    )
    deep = (grid().tos - xr.DataArray([0, 1, 2], {"z_t": levels})).assign_attrs(units="K")
    deep = deep.where((deep.lat > 40) | (deep.z_t < 10000)).to_dataset(name="thetao")
    with pytest.raises(InputError, match=r"3 levels, from 5 to 200 m.*depth = 0"):
        read(deep)
    assert read(deep, depth=60, latitude=50, longitude=0).temperature[0] == pytest.approx(5.02 - 1)
    for latitude, floor in ((30, 3.02 - 1), (50, 5.02 - 2)):
        assert read(deep, depth="bottom", latitude=latitude, longitude=0).temperature[0] == pytest.approx(
            floor
        )


def test_a_month_that_is_dated_by_its_end_keeps_its_place(read):
    sea = grid(months=13)
    edges = sea.time.values
    sea = sea.isel(time=slice(1, None)).assign(time_bnds=(("time", "nb"), np.c_[edges[:-1], edges[1:]]))
    sea.time.attrs["bounds"], sea.time.encoding["units"] = "time_bnds", "days since 2001-01-01"
    assert read(sea).time[0] == 2001


def test_a_file_is_read_in_chunks(read, monkeypatch):
    whole, sizes, load = read(grid()), [], xr.Variable.load
    monkeypatch.setattr(netcdf, "MOST_READ", 100)
    monkeypatch.setattr(xr.Variable, "load", lambda one: sizes.append(one.size) or load(one))
    pd.testing.assert_frame_equal(read(grid()), whole)
    assert max(sizes) == 100


@pytest.mark.parametrize(
    ("dataset", "options", "told"),
    [
        (grid().assign(tob=grid().tos), {}, "holds 'tos' and 'tob'"),
        (grid().assign(tos=grid().tos.assign_attrs(units="psu")), {}, "cannot tell which is the temperature"),
        (grid(), {"columns": {"temperature": "sst"}}, "sst.*tos"),
        (grid(), {"latitude": (-50, -40)}, "no cell.*latitudes 10 to 70"),
        (grid(), {"latitude": -60, "longitude": 100}, "no value near that point"),
        (grid(), {"latitude": (5, 15), "longitude": (339, 341)}, "on land"),
        (grid(), {"depth": 10}, "no levels of depth"),
        (grid().isel(lon=1, drop=True).rename(lat="region"), {}, "its region is 10.0, 30.0"),
    ],
)
def test_what_is_unclear_is_refused_with_the_choices(read, dataset, options, told):
    with pytest.raises(InputError, match=told):
        read(dataset, **options)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    grid().to_netcdf(path := tmp_path / "sea.nc", engine="h5netcdf")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=r"sea\.nc: it cannot be read as NetCDF"):
        read_table(path, "temperature")
