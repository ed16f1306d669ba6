"""The formats that are not read, each with the way to export it."""

import re
from pathlib import Path

# What the file begins with, or its suffix; what it is; and what to do.
_KNOWN = (
    (rb"#ROSBAG", "", "a ROS 1 bag", "export a topic with rostopic echo -b FILE -p /TOPIC > log.csv"),
    (rb"\x89MCAP", "", "an MCAP file, as ROS 2 writes", "export the topics as CSV, for instance with PlotJuggler"),
    (rb"SQLite format 3", "", "an SQLite database or a ROS 2 bag", "export CSV with sqlite3 -csv, or with PlotJuggler"),
    (rb"PAR1", "", "a Parquet file", "pass pandas.read_parquet(FILE) to bdfault.read_log, or save that with to_csv"),
    (rb"ARROW1", "", "a Feather file", "pass pandas.read_feather(FILE) to bdfault.read_log, or save that with to_csv"),
    (rb"\x89HDF|CDF[\1\2\5]", "", "an HDF5 or netCDF file", "load it with h5py or xarray, and use bdfault.Log(t, y)"),
    (rb"\x93NUMPY", ".npz", "a NumPy file", "load it with numpy.load, and use bdfault.Log(t, y)"),
    (rb"TDSm", "", "a LabVIEW TDMS file", "save npTDMS's TdmsFile.read(FILE).as_dataframe() with to_csv"),
    (rb"MDF {5}|UnFinMF", "", "an ASAM MDF file", "export it with asammdf's MDF(FILE).export('csv')"),
    (rb"H Product:Blackbox", "", "a Betaflight or INAV blackbox log", "convert it to CSV with blackbox_decode"),
    (rb"(?!)", ".tlog", "a MAVLink telemetry log", "export it with mavlogdump.py --format csv --types MESSAGE FILE"),
    (rb"\$G[A-Z]{4},", "", "an NMEA log", "convert it with gpsbabel -t -i nmea -f FILE -o unicsv -F log.csv"),
    (rb"(?!)", ".gpx .kml .fit", "a GPS track", "convert it with GPSBabel to its unicsv format"),
    (rb"(?!)", ".json .jsonl", "JSON", "pass pandas.read_json(FILE) to bdfault.read_log, or save that with to_csv"),
    (rb"<\?xml", "", "XML", "export it as CSV from the program that wrote it"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "", "compressed", "unpack it first"),
    (rb"PK\x03\x04", "", "a ZIP archive or a spreadsheet", "unpack it, or give a workbook its suffix, such as .xlsx"),
    (rb"\xd0\xcf\x11\xe0", "", "an old spreadsheet or document", "give a workbook its suffix, .xls, or save it as CSV"),
)


def refuse_foreign(path: Path, head: bytes) -> None:
    for magic, suffixes, what, cure in _KNOWN:
        if re.match(magic, head) or path.suffix.lower() in suffixes.split():
            raise ValueError(f"{path} is {what}, which bdfault does not read: {cure}")
