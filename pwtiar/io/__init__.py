"""Everything that reads or writes a file, except pictures, which `report.plots` draws.

case_file, problem_file    the TOML files of cases and of general eigenproblems
materials/, matrices/      the data files that these refer to
results/                   results as HDF5, CSV, Touchstone and VTK files
checkpoints/               the folders from which an interrupted run goes on
text, atomic               users' text in any encoding; files that appear whole or not at all
"""
