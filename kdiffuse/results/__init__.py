"""The layout of a result, and its NetCDF file."""
