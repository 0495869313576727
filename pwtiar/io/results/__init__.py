"""Results in files.

output                     what the suffix of a path asks for
store, migrations          a result's tree as it is laid out in HDF5, today and in older formats
hdf5, hdf5_reader          a tree of plain values as an HDF5 file, and back
samples, vtk               fields on regular grids, for programs that know nothing of the elements
csv_table, touchstone      tables for spreadsheets, and S-parameters for circuit simulators
"""
