"""Figures of maps and correlation functions."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pmwa_dask._job.kinds import internal
from pmwa_dask._observables import ARRAYS
from pmwa_dask._plot.style import Figures, filling, flagged, label_momenta, line_style, panels, symbol_of

MOST_SITES = 8


def _axis(name: str) -> str:
    return {"k": rf"$k_{name[-1]}/\pi$", "r": f"$r_{name[-1]}$", "t": r"$\tau$"}.get(name[0], f"${name}$")


def _line(axes: Axes, data: xarray.Dataset, name: str, index: int, label: str) -> None:
    (along,) = map(str, data[name].dims)
    error = np.nan_to_num(data[f"{name}_error"].values)
    style = line_style(index) | filling(data[name].converged)
    axes.errorbar(data[along].values, data[name].values, error, linewidth=0.8, label=label, **style)
    axes.set(xlabel=_axis(along), ylabel=symbol_of(name))
    if along[0] not in "kt":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _image(figure: Figure, axes: Axes, values: xarray.DataArray, name: str, peaked: bool) -> None:
    first, second = map(str, values.dims)
    top = float(values.max())
    norm = LogNorm(max(float(values.where(values > 0).min()), 1e-5 * top), top, clip=True) if peaked else None
    shown = values.clip(min=norm.vmin) if norm else values
    mesh = axes.pcolormesh(values[first], values[second], shown.T, norm=norm, shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=axes, label=symbol_of(name))
    axes.set(xlabel=_axis(first), ylabel=_axis(second), box_aspect=1)
    if first[0] != "k":
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))


def _map(data: xarray.Dataset, name: str, title: str) -> Figure:
    """The plane through the origin, or through the middle of the lattice, and cuts along its axes."""
    dims = list(map(str, data[name].dims))
    in_k = ARRAYS[internal(name)].axes == "wave vector"
    if in_k:
        data = data.assign_coords({dim: (data[dim] / np.pi + 1 - 1e-9) % 2 - 1 + 1e-9 for dim in dims})
        data = data.assign_coords({dim: data[dim].where(data[dim] > 1e-6 - 1, 1.0).round(8) for dim in dims})
        data = data.sortby(dims)
    centre = {dim: 0 if in_k else data[dim].values[data.sizes[dim] // 2].item() for dim in dims}
    peaked = in_k and float(data[name].max()) > 30 * abs(float(data[name].median())) > 0
    figure, all_axes = panels(min(len(dims), 2), title, size=(4.6, 3.6))
    for index, dim in enumerate(dims):
        fixed = {other: at for other, at in centre.items() if other != dim}
        label = f"along {_axis(dim)}, at " + ", ".join(f"{_axis(other)} = {at}" for other, at in fixed.items())
        _line(all_axes[-1], data.sel(fixed), name, index, label.replace(r"/\pi", ""))
    if in_k and len(dims) > 1 and len(set(data.sizes.values())) == 1:  # where solids have their peaks
        diagonal = data.isel(dict.fromkeys(dims, xarray.DataArray(range(data.sizes[dims[0]]), dims="k")))
        _line(all_axes[-1], diagonal.assign_coords(k=data[dims[0]].values), name, len(dims), "along the diagonal")
    all_axes[-1].set_yscale("log" if peaked else "linear")
    if len(dims) > 1:
        all_axes[-1].set_xlabel(r"$k/\pi$" if in_k else "position")
        all_axes[-1].legend()
        _image(figure, all_axes[0], data[name].sel({dim: centre[dim] for dim in dims[2:]}), name, peaked)
        all_axes[0].set_title("".join(f"{_axis(dim)} = {centre[dim]}" for dim in dims[2:]))
    return figure


def _correlation(data: xarray.Dataset, name: str, title: str) -> Figure:
    dims = list(map(str, data[name].dims[1:]))
    figure, (in_space, in_time) = panels(2, title, size=(4.6, 3.6))
    for index, dim in enumerate(dims):
        cut = data.sel({"tau": 0, dim: slice(0, None)} | {other: 0 for other in dims if other != dim})
        _line(in_space, cut, name, index, rf"along ${dim[-1]}$, at $\tau=0$")
    in_space.set_xlabel("$r$")
    for distance in range(min(3, int(data[dims[0]].max()) + 1)):
        cut = data.sel(dict.fromkeys(dims, 0) | {dims[0]: distance})
        _line(in_time, cut, name, distance, f"{_axis(dims[0])} = {distance}")
    in_space.legend()
    in_time.legend()
    return figure


def _at_momenta(data: xarray.Dataset, name: str, title: str) -> Figure:
    """In the order in which the job lists them."""
    figure, (axes,) = panels(1, title, size=(6.0, 3.6))
    _line(axes, data, name, 0, "")
    label_momenta(axes, np.transpose([data[axis].values / np.pi for axis in ("kx", "ky", "kz") if axis in data.coords]))
    return figure


def arrays(data: xarray.Dataset, title: str) -> Figures:
    """Of a cell with several sites, each has its map, and correlations are those of the first."""
    for name in map(str, data):
        if name.endswith("_error") or data[name].isnull().any() or ARRAYS[internal(name)].is_dynamic:
            continue
        part = data[[name, f"{name}_error"]]
        heading = flagged(title, data[name].converged)
        if "tau" in part.dims:
            first = {axis: 0 for axis in ("to_site", "from_site") if axis in part.dims}
            yield name, _correlation(part.sel(first), name, f"{heading}, site 0 of each cell" if first else heading)
        elif "k" in part.dims:
            yield name, _at_momenta(part, name, heading)
        elif "site" in part.dims:
            for site in range(min(part.sizes["site"], MOST_SITES)):
                yield f"{name}-site-{site}", _map(part.sel(site=site), name, f"{heading}, site {site} of each cell")
        else:
            yield name, _map(part, name, heading)
