"""Opening a file as a `Table`. Its format is told from its content, and from its name only if it has no header."""

import re
from functools import partial

from ..datatypes import datatype_named, parse_datatype
from ..options import Options
from ..source import Source
from ..table import RecordingError, Table
from ..text import open_text
from . import archives, hdf5, matlab, numpy_files, parquet, raw, sigmf, sound, tdms, workbook

MAX_NESTING = 2
"""Archives within each other."""
_UNTYPED = (".iq", ".cplx", ".c16", ".c8")
"""Programs differ in what they store under these."""
_NEVER_RAW = (*archives.COMPRESSED, sigmf.META, sigmf.COLLECTION, ".csv", ".tsv", ".txt", ".json", ".mat")
_LONG_SIGNATURES = re.compile(
    rb"R(IF[FX]|F64)....WAVE|fLaC|\x93NUMPY|\x89HDF|MATLAB|PAR1|TDSm|PK\x03\x04|.{257}ustar", re.DOTALL
)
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
    if _may_be_raw(source, head) and (table := _open_raw(source, options)):
        return table
    if sigmf.is_description(source, head):
        return sigmf.open_sigmf(source, [source])
    if head.startswith(archives.ZIP):
        archive = archives.open_zip(source)
        if all(name.endswith(".npy") for name in archive.namelist()):
            return numpy_files.open_npz(source, archive)
        if "xl/workbook.xml" in archive.namelist():
            return workbook.open_xlsx(source, archive, options)
        members, wanted = archives.zip_members(source, archive), options.get("sheet")
        table = None if wanted else _open_sigmf_archive(source, members)
        return table or _unpacked(archives.member(source, members, wanted), options, depth)
    if archives.is_tar(head) and (table := _open_sigmf_archive(source, archives.tar_members(source))):
        return table
    if inner := archives.decompressed(source, head):
        return _unpacked(inner, options, depth)
    for recognises, opens in (
        (sound.is_wav, sound.open_wav),
        (partial(sound.is_flac, source), sound.open_encoded),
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
    try:
        return open_text(source, options)
    except RecordingError as error:
        if _may_be_raw(source, head) and not _is_mostly_text(head):
            raise RecordingError(f"{error}; {raw.ADVICE}") from None
        raise


def _may_be_raw(source: Source, head: bytes) -> bool:
    """Samples may begin like anything, so only long signatures, and plain lines of text, rule them out."""
    return not (
        source.name.lower().endswith(_NEVER_RAW)
        or _LONG_SIGNATURES.match(head)
        or (head.count(b"\n") > 1 and re.fullmatch(rb"[\t\r\n -~]*", head))
    )


def _is_mostly_text(head: bytes) -> bool:
    return len(re.findall(rb"[^\t\r\n -~]", head)) <= 0.2 * len(head)


def _open_raw(source: Source, options: Options) -> Table | None:
    """None if nothing says that it is."""
    if description := sigmf.description_of(source):
        return sigmf.open_sigmf(source, [description])
    given = options.get("datatype")
    if datatype := parse_datatype(given) if given else datatype_named(source.name):
        return raw.open_raw(source, datatype)
    if source.name.lower().endswith(sigmf.DATA):
        raise RecordingError(
            f"{source.path} needs its {sigmf.META} file beside it, or both in one .sigmf archive; {raw.ADVICE}"
        )
    if source.name.lower().endswith(_UNTYPED):
        raise RecordingError(f"{source.path} does not say how its samples are stored; {raw.ADVICE}")
    return None


def _open_sigmf_archive(source: Source, members: archives.Members) -> Table | None:
    names = [name for name in members.names if name.endswith(sigmf.META)]
    if len(names) > sigmf.MAX_RECORDINGS:
        raise RecordingError(f"{source.path} holds over {sigmf.MAX_RECORDINGS} recordings; unpack it")
    return sigmf.open_sigmf(source, [*map(members.open, names)]) if names else None


def _unpacked(source: Source, options: Options, depth: int) -> Table:
    if depth == MAX_NESTING:
        raise RecordingError(f"{source.path} is an archive within archives; unpack it")
    return open_table(source, options, depth + 1)
