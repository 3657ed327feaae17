"""A netCDF file of many small variables, written quickly.

h5netcdf looks up every dimension several times for each variable, which for the hundred variables
of a summary takes longer than a small study. So it writes only the first of the variables that are
laid out alike, and the others take their netCDF attributes from that one.
"""

import io

import h5py
import xarray as xr


def plain_netcdf_bytes(dataset: xr.Dataset) -> bytes:
    """Give the bytes of ``dataset.to_netcdf``, which would import Dask's scheduler for a lock."""
    content = io.BytesIO()
    with xr.backends.H5NetCDFStore.open(content, mode="w", lock=False) as store:
        dataset.dump_to_store(store)
    return content.getvalue()


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    """Give a file that holds all that ``dataset.to_netcdf`` would write."""
    models = _models(dataset)
    copies = [name for name, model in models.items() if name != model]
    content = io.BytesIO(plain_netcdf_bytes(dataset.drop_vars(copies)))
    with h5py.File(content, "a") as file:
        for name, model in models.items():
            if name == model:
                # Readers list variables in the order in which they were named.
                file.move(name, f"{name} again")
                file.move(f"{name} again", name)
            else:
                _write_like(file, model, name, dataset.variables[name])
    return content.getvalue()


def _models(dataset: xr.Dataset) -> dict[str, str]:
    """Name the first variable that is laid out as each one is. Only plain numbers are alike."""
    firsts: dict[object, str] = {}
    models = {}
    for name in map(str, dataset.data_vars):
        variable = dataset.variables[name]
        is_plain = variable.dtype.kind in "fi" and not (variable.attrs or variable.encoding)
        layout = (variable.dims, variable.dtype) if is_plain else name
        models[name] = firsts.setdefault(layout, name)
    return models


def _write_like(file: h5py.File, model: str, name: str, variable: xr.Variable) -> None:
    first = file[model]
    copy = file.create_dataset(
        name, data=variable.to_numpy(), fillvalue=first.fillvalue, track_order=True
    )
    for axis, dimension in enumerate(variable.dims):
        copy.dims[axis].attach_scale(file[dimension])
    for key in first.attrs:
        if key != "DIMENSION_LIST":
            copy.attrs[key] = first.attrs[key]
