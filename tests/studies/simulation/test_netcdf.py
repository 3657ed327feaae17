"""The quick netCDF writer, against xarray's own."""

import io

import h5py
import numpy as np
import xarray as xr

from studies.simulation.results.netcdf import netcdf_bytes


def description(content):
    """Each variable's type, values, blank, dimensions and attributes, as HDF5 holds them."""
    with h5py.File(io.BytesIO(content)) as file:
        return {
            name: [
                str(one.dtype),
                one[()],
                one.fillvalue,
                [[scale.name for scale in axis.values()] for axis in one.dims],
                {key: one.attrs[key] for key in one.attrs if not key.endswith("_LIST")},
                len(one.attrs.get("REFERENCE_LIST", ())),
            ]
            for name, one in file.items()
        }


def test_the_file_holds_what_xarray_writes():
    values, dims = np.array([[1.5, np.nan, 3], [4, 5, np.inf]]), ("scenario", "age")
    variables = {
        "first": (dims, values),
        "count": (dims, np.arange(6).reshape(2, 3)),
        "second": (dims, 2 * values),
        "turned": (dims[::-1], values.T),
        "described": (dims, values, {"units": "cm"}),
        "flag": ("scenario", np.array(["é", ""], dtype=object)),
        "other_flag": ("scenario", np.array(["a", "b"], dtype=object)),
        "other_count": (dims, -np.arange(6).reshape(2, 3)),
        "third": (dims, np.asfortranarray(-values)),
    }
    coords = {"scenario": ["a", "b"], "n": ("scenario", [50.0, 60])}
    dataset = xr.Dataset(variables, coords, {"title": "Sansó"})
    content = netcdf_bytes(dataset)
    np.testing.assert_equal(description(content), description(dataset.to_netcdf(engine="h5netcdf")))
    again = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    xr.testing.assert_identical(again, dataset)
    assert list(again) == list(dataset)
