"""A CF NetCDF file, or an xarray grid, as one series: the mean by area of a place, at a depth."""

import math
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mice._util.errors import InputError, unknown
from bayes_mice._util.wording import listed, number, quoted

from .grid import Log, setting
from .names import name_key
from .table import LABELS, TableOptions
from .vocabulary import WORDS, fold, role_named

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# The numbers that are read at one time.
MOST_READ = 8_000_000
_DEGREES = re.compile(r"(?i)k|kelvins?|(deg(rees?)?|°)?[ _]?(c|k|f|celsius|fahrenheit)")
_DERIVED = re.compile(r"(?i)anom|error|uncertain|deviation")
_METRES = {"cm": 0.01, "centimeters": 0.01, "centimetres": 0.01, "km": 1000.0}
_WHOLE_WORLD = (270, 100)


def is_netcdf(source: object) -> bool:
    """Whether this is the path of such a file."""
    with suppress(OSError, TypeError), Path(source).open("rb") as file:  # type: ignore[arg-type]
        return file.read(4) in _SIGNATURES
    return False


@contextmanager
def opened(path: Path, log: Log) -> Iterator[xr.Dataset]:
    """With every calendar decoded, and no value read yet."""
    try:
        times = xr.coders.CFDatetimeCoder(use_cftime=True)
        with xr.open_dataset(path, decode_times=times, decode_timedelta=False, cache=False) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError, KeyError) as error:
        raise log.refusal(f"it cannot be read as NetCDF ({str(error).splitlines()[0]})") from None


def _axis(dataset: xr.Dataset, axis: str, dims: tuple[Hashable, ...]) -> xr.DataArray | None:
    """The latitude, longitude or depth over some of these dimensions, by its name or CF attributes."""
    for name, one in dataset.variables.items():
        said = (name, *(one.attrs.get(key, "") for key in ("standard_name", "units")))
        vertical = axis == "depth" and (one.attrs.get("axis") == "Z" or "positive" in one.attrs)
        if {*one.dims} <= {*dims} and (vertical or WORDS[axis] & {fold(str(word)) for word in said}):
            return xr.DataArray(one)
    return None


def is_grid(source: object) -> bool:
    """Whether this is an xarray object with a latitude."""
    if isinstance(source, xr.DataArray):
        source = source.coords.to_dataset()
    return isinstance(source, xr.Dataset) and _axis(source, "latitude", tuple(source.dims)) is not None


def _time_dim(variable: xr.DataArray) -> Hashable | None:
    def is_time(dim: Hashable) -> bool:
        dated = variable[dim].size and hasattr(variable.get_index(dim)[0], "year")
        return bool(dated or role_named(str(dim)) in ("time", "year"))

    return next(filter(is_time, variable.dims), None)


def _variable(dataset: xr.Dataset, options: TableOptions, log: Log) -> xr.DataArray:
    bounds = {one.attrs.get("bounds") for one in dataset.variables.values()}
    timed = {
        str(name): one
        for name, one in dataset.data_vars.items()
        if name not in bounds and one.dtype.kind in "fiu" and _time_dim(one)
    }
    if stated := options.columns.get(log.kind) or options.columns.get("value"):
        if stated not in timed:
            raise log.refusal(unknown("variable over time", stated, timed))
        return timed[stated]
    if not timed:
        raise log.refusal("it has no variable over time")
    fitting = [*timed]
    if log.kind == "temperature":
        units = {name: str(one.attrs.get("units", "")).strip() for name, one in timed.items()}
        fitting = [name for name in timed if _DEGREES.fullmatch(units[name])] or [
            name for name in timed if not units[name]
        ]
        about = {name: f"{name} {timed[name].attrs.get('long_name', '')}" for name in fitting}
        fitting = [name for name in fitting if not _DERIVED.search(about[name])] or fitting
    if len(fitting) != 1:
        choice = setting(log.table, columns={log.kind: (fitting or [*timed])[0]})
        held = listed(map(quoted, fitting or timed), None)
        raise log.refusal(f"cannot tell which is the {log.kind}: it holds {held}. Choose, as with {choice}")
    return timed[fitting[0]]


def _dates(dataset: xr.Dataset, dim: Hashable) -> dict[str, np.ndarray]:
    """The year and month of the middle of each period; or else the times as they are written."""
    time = dataset[dim]
    if not hasattr(dataset.get_index(dim)[0], "year"):
        return {"time": time.values}
    # Some models date a month's mean by the month's end.
    if (bounds := dataset.get(time.attrs.get("bounds") or time.encoding.get("bounds"))) is not None:
        start, end = bounds.transpose(..., dim).values
        time = xr.DataArray(start + (end - start) / 2)
    year, month = time.dt.year.values, time.dt.month.values
    return {"year": year} if 1 < np.unique(year).size == year.size else {"year": year, "month": month}


def _areas(dataset: xr.Dataset, variable: xr.DataArray, lat: xr.DataArray, lon: xr.DataArray) -> xr.DataArray:
    """Each cell's area, up to a factor. lat, lon: in radians."""
    stated = re.search(r"area: *(\S+)", str(variable.attrs.get("cell_measures", "")))
    if stated and stated[1] in dataset:
        return xr.DataArray(dataset[stated[1]].variable).fillna(0.0)
    if lat.ndim == 2 and min(lat.shape) > 1:
        # A curved grid: the parallelogram between neighbours on the unit sphere.
        y, x = lat.values, lon.transpose(*lat.dims).values
        points = np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)
        return lat.copy(data=np.linalg.norm(np.cross(*np.gradient(points, axis=(0, 1))), axis=-1)).fillna(0.0)

    def widths(axis: xr.DataArray) -> xr.DataArray:
        own = axis.ndim == 1 < axis.size and lat.dims != lon.dims
        return axis.copy(data=abs(np.gradient(np.unwrap(axis.values))) if own else np.ones(axis.shape))

    return np.cos(lat) * widths(lat) * widths(lon)


def _weights(dataset: xr.Dataset, variable: xr.DataArray, options: TableOptions, log: Log) -> xr.DataArray:
    """Over the horizontal dimensions: the area of each cell that counts, and 0 for any other."""
    lat, lon = (_axis(dataset, axis, variable.dims) for axis in ("latitude", "longitude"))
    if lat is None or lon is None or not lat.ndim + lon.ndim:
        if options.latitude is not None or options.longitude is not None:
            raise log.refusal("it is no grid; take out `latitude` and `longitude`")
        return xr.DataArray(1.0)
    lat, lon = lat.astype(float), lon.astype(float)
    areas = _areas(dataset, variable, np.radians(lat), np.radians(lon))  # type: ignore[arg-type]
    covered = (
        f"latitudes {lat.min():.4g} to {lat.max():.4g}, and longitudes {lon.min():.4g} to {lon.max():.4g}"
    )
    if isinstance(options.latitude, float) and isinstance(options.longitude, float):
        east = ((lon - options.longitude + 180) % 360 - 180) * math.cos(math.radians(options.latitude))
        away = ((lat - options.latitude) ** 2 + east**2) ** 0.5
        at_sea = variable.isel({dim: 0 for dim in variable.dims if dim not in away.dims}).notnull()
        away = away.where(xr.DataArray(at_sea.variable), np.inf)
        cell = float(np.sort(away.values, axis=None)[:5][-1] - away.min())
        if not away.min() <= (max(2 * cell, 1.5) if cell < np.inf else 1.5):
            raise log.refusal(f"it has no value near that point; it covers {covered}")
        return away.copy(data=1.0 * (np.arange(away.size) == away.values.argmin()).reshape(away.shape))
    if isinstance(options.latitude, tuple):
        areas = areas * ((min(options.latitude) <= lat) & (lat <= max(options.latitude)))
    if isinstance(options.longitude, tuple) and np.ptp(options.longitude) < 360:
        west, east_edge = options.longitude
        areas = areas * ((lon - west) % 360 <= (east_edge - west) % 360)
    if not areas.any():
        raise log.refusal(f"no cell has its centre in that box; it covers {covered}")
    # In a box across the date line the longitudes span the globe, but few of them occur.
    bands = np.unique(lon.values % 360 // 30).size * 30, float(lat.max() - lat.min())
    if (options.latitude, options.longitude) == (None, None) and min(np.subtract(bands, _WHOLE_WORLD)) > 0:
        choice = setting(log.table, latitude=[2, 8], longitude=[-56, -48])
        log.note(f"it covers {covered}, so this is no one sea; choose a place, as with {choice}", "no-place")
    return areas


def _at_depth(
    dataset: xr.Dataset, variable: xr.DataArray, options: TableOptions, log: Log
) -> tuple[xr.DataArray, Hashable | None]:
    """The level nearest to the stated depth. For the bottom: all levels downward, and their dimension."""
    depth = _axis(dataset, "depth", tuple({*variable.dims} - {_time_dim(variable)}))
    if depth is None or depth.ndim != 1 or depth.size == 1:
        if options.depth is not None:
            raise log.refusal("it has no levels of depth; take out `depth`")
        return variable, None
    (dim,), metres = depth.dims, abs(depth.values) * _METRES.get(depth.attrs.get("units", ""), 1.0)
    levels = f"{metres.size} levels, from {number(metres.min())} to {number(metres.max())} m"
    if options.depth == "bottom":
        return variable.isel({dim: slice(None, None, 1 if metres[0] < metres[-1] else -1)}), dim
    if options.depth is None or options.depth > 1.5 * metres.max():
        raise log.refusal(
            f'it has {levels}; choose with {setting(log.table, depth=0)}, or `depth = "bottom"`'
        )
    at = int(abs(metres - options.depth).argmin())
    log.note(f"of its {levels}, that at {number(metres[at])} m is read")
    return variable.isel({dim: at}), None


def _chosen(variable: xr.DataArray, options: TableOptions, log: Log) -> xr.DataArray:
    for dim, wanted in options.where.items():
        if dim not in variable.dims:
            raise log.refusal(f"where: {unknown('dimension', dim, map(str, variable.dims))}")
        labels = variable[dim].values.astype(str).tolist()
        for one in (one for one in wanted if name_key(one) not in map(name_key, labels)):
            raise log.refusal(f"where.{dim}: {unknown('value', one, labels)}")
        variable = variable.isel({dim: np.isin([*map(name_key, labels)], [*map(name_key, wanted)])})
    return variable


def _means(
    variable: xr.DataArray, weights: xr.DataArray, dim: Hashable, down: Hashable | None
) -> xr.DataArray:
    """Read in chunks of time, and only within the rectangle of cells that count."""
    for axis in weights.dims:
        used = np.flatnonzero(weights.any([other for other in weights.dims if other != axis]))
        within = {axis: slice(used[0], used[-1] + 1)}
        variable, weights = variable.isel(within), weights.isel(within)
    size, parts = max(MOST_READ * variable.sizes[dim] // variable.size, 1), []
    for first in range(0, variable.sizes[dim], size):
        chunk = xr.DataArray(variable.variable.isel({dim: slice(first, first + size)}).load())
        if down is not None:
            chunk = chunk.isel({down: (chunk.notnull() * chunk[down]).argmax(str(down))})
        parts.append(chunk.weighted(weights).mean(weights.dims) if weights.ndim else chunk)
    return xr.concat(parts, dim)


def series_of(source: xr.Dataset | xr.DataArray, options: TableOptions, log: Log) -> pd.DataFrame:
    """A table of the time, any scenario, model or member, and the value. Its `attrs` give the units."""
    dataset = source.to_dataset(name=log.kind) if isinstance(source, xr.DataArray) else source
    variable = _chosen(_variable(dataset, options, log), options, log)
    dim, weights = _time_dim(variable), _weights(dataset, variable, options, log)
    variable, down = _at_depth(dataset, variable, options, log)
    labels = {}
    for other in (other for other in variable.dims if other not in (dim, down, *weights.dims)):
        values = variable[other].values.astype(str).tolist()
        if (role := role_named(str(other))) in LABELS[log.kind]:
            labels[other] = role, values
        elif len(values) > 1:
            choice = setting(log.table, where={other: values[:1]})
            raise log.refusal(f"its {other} is {listed(values, 60)}; choose one, as with {choice}")
    means, dates = _means(variable, weights, dim, down), _dates(dataset, dim)
    at = means.to_series().reset_index(name=log.kind).dropna(subset=log.kind)
    if at.empty:
        raise log.refusal(f"{quoted(str(variable.name))} has no value there: is the place on land?")
    columns = {key: values[at[dim]] for key, values in dates.items()}
    columns |= {role: np.array(values)[at[other]] for other, (role, values) in labels.items()}
    frame = at[log.kind].groupby([*map(np.asarray, columns.values())]).mean().rename_axis([*columns])
    cells = int((weights > 0).sum())
    what = variable.attrs.get("standard_name") or variable.attrs.get("long_name")
    log.note(
        f"{quoted(str(variable.name))}{f' ({what})' if what else ''} is read"
        + (f" as its mean by area over {cells:,} cells, less those with no value" if cells > 1 else "")
    )
    table = frame.reset_index(name=str(variable.name) if log.kind == "covariates" else log.kind)
    table.attrs["units"] = str(variable.attrs.get("units", ""))
    return table
