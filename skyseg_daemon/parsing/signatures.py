"""Name the format of a file that skyseg does not read, so that a sound one is never called damaged."""

import re

HEAD_BYTES = 1024
"""How much of a file's beginning is needed."""

_SIGNATURES = {
    rb"\x89HDF\r\n": "an HDF5 or NetCDF file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"GRIB": "a GRIB file",
    rb"MATLAB \d": "a MATLAB file",
    rb"PAR1|ARROW1": "a Parquet or Arrow file",
    rb"\x80[\x02-\x05][\x95c}\](]": "a Python pickle",
    rb"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    rb"%PDF": "a PDF document",
    rb"TOB[123]|\"TOB[123]": "a Campbell logger's binary table",
    rb"\*[UC]0001\s": "a BSRN station-to-archive file",
    rb"FFF\0": "a FLIR sequence",
    rb"RIFF....AVI |....ftyp|\x1aE\xdf\xa3": "a video",
    rb"#ROSBAG|\x89MCAP": "a ROS recording",
    rb"v/1\x01": "an OpenEXR picture",
    rb"P[fF]\s+\d": "a PFM picture",
    rb"\0\0\0\x0cjP  ": "a JPEG 2000 picture",
    rb"PK\x03\x04": "a ZIP archive or a workbook",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!|.{257}ustar": "a packed archive",
    rb"(\xef\xbb\xbf)?\s*(\{\s*\"|\[\s*[\[{])": "a JSON file",
    rb"(\xef\xbb\xbf)?\s*<\?xml|%YAML": "an XML or YAML file",
}


def format_of(head: bytes) -> str | None:
    """Return what a file that begins with these bytes is, as in `a NetCDF file`, if that is known."""
    return next((name for start, name in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)
