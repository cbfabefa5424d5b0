"""Opening a file as a `Table`. Its format is told from its content, whatever its name ends in."""

import re

from ..options import Options
from ..source import Source
from ..table import RecordingError, Table
from ..text import open_text
from . import archives, hdf5, matlab, numpy_files, parquet, sound, tdms, workbook

MAX_NESTING = 2
"""Archives within each other."""
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file, such as .xls; save it as .xlsx or CSV",
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"SQLite format 3\0": "an SQLite database; export a table as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": "a 7z, RAR, Zstandard or LZ4 archive; unpack it",
    rb".{257}ustar[\0 ]": "a tar archive; unpack it",
    rb"OggS\0|ID3[\2-\4]|\xff[\xfb\xf3\xf2]|....ftyp": "Ogg, MP3 or MP4 sound; convert it to WAV or FLAC",
    rb"FORM....AIF[FC]|\.snd\0|caff\0": "AIFF, AU or CAF sound; convert it to WAV or FLAC",
    rb"ARROW1\0|FEA1": "an Arrow or Feather file; save it as Parquet",
    rb"CDF[\1\2\5]": "a classic NetCDF file; save it as NetCDF-4, which is HDF5",
    rb"\x80[\2-\5]": "a Python pickle, which is unsafe to open; save it as NPZ or CSV",
    rb"MDF {5}\d": "an ASAM MDF file; export it as CSV, MAT or HDF5",
    rb"\x89MCAP|#ROSBAG": "a ROS bag; export it as CSV",
    rb'"TOB[123]"': "a Campbell binary table; convert it to TOA5",
    rb"TDSh": "the index of a TDMS file; give the .tdms file",
    rb"..:WFM#|[AR]G[01]\d.{0,4}\0|.{0,16}WAVEDESC": "an oscilloscope's binary waveform; export it as CSV",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html))": "XML or HTML; export the table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
}


def open_table(source: Source, options: Options, depth: int = 0) -> Table:
    if source.size > source.limit:
        raise RecordingError(f"{source.path} is over the limit of {source.limit:,} bytes; split it")
    head = source.read(0, min(source.size, 2056))
    if head.startswith(archives.ZIP):
        archive = archives.open_zip(source)
        if all(name.endswith(".npy") for name in archive.namelist()):
            return numpy_files.open_npz(source, archive)
        if "xl/workbook.xml" in archive.namelist():
            return workbook.open_xlsx(source, archive, options)
        return _unpacked(archives.member(source, archive, options.get("sheet")), options, depth)
    if inner := archives.decompressed(source, head):
        return _unpacked(inner, options, depth)
    for recognises, opens in (
        (sound.is_wav, sound.open_wav),
        (sound.is_flac, sound.open_encoded),
        (numpy_files.is_npy, numpy_files.open_npy),
        (hdf5.is_hdf5, hdf5.open_hdf5),
        (matlab.is_mat, matlab.open_mat),
        (parquet.is_parquet, parquet.open_parquet),
        (tdms.is_tdms, tdms.open_tdms),
    ):
        if recognises(head):
            return opens(source)
    for signature, kind in _UNREAD.items():
        if re.match(signature, head, re.DOTALL):
            raise RecordingError(f"{source.path} is not in a format that is read: it is {kind}")
    return open_text(source, options)


def _unpacked(source: Source, options: Options, depth: int) -> Table:
    if depth == MAX_NESTING:
        raise RecordingError(f"{source.path} is an archive within archives; unpack it")
    return open_table(source, options, depth + 1)
