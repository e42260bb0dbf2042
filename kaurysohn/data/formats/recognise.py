"""Which format a file has, by its content, and how to convert those that are not read."""

import re
import zipfile
from pathlib import Path

from kaurysohn.data.source import failing_clearly, first_bytes
from kaurysohn.errors import InputError


def _with_python(code: str) -> str:
    return f'Convert it with: python -c "{code}"'


_PANDAS = "import pandas; pandas.{}.to_csv('table.csv', index=False)"
_UNPACK = "Unpack it, and give the table inside."
_SIGNATURES = {
    "Parquet": rb"PAR1[^\w,;\t ]",
    "Feather": rb"ARROW1\0",
    "npy": rb"\x93NUMPY",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "MATLAB": rb"MATLAB \d\.\d",
    "xls": rb"\xd0\xcf\x11\xe0",
}
_REFUSED = {
    "an SQLite database": (
        rb"SQLite format 3\0",
        'Export one table with: sqlite3 -header -csv FILE "select * from TABLE" > table.csv',
    ),
    "an SPSS file": (
        rb"\$FL[23]@\(#\)",
        "Install pyreadstat. " + _with_python(_PANDAS.format("read_spss('FILE')")),
    ),
    "a SAS file": (
        rb"\0{12}\xc2\xea\x81\x60",
        _with_python(_PANDAS.format("read_sas('FILE', format='sas7bdat', encoding='latin-1')")),
    ),
    "a SAS transport file": (
        rb"HEADER RECORD\*{7}LIB",
        _with_python(_PANDAS.format("read_sas('FILE', format='xport', encoding='latin-1')")),
    ),
    "an HDF5 file": (
        rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
        "Save one dataset with: python -c \"import h5py, numpy; numpy.save('table.npy', "
        "h5py.File('FILE')['DATASET'])\". If pandas wrote it, use pandas.read_hdf and to_csv.",
    ),
    "a NetCDF file": (rb"CDF[\x01\x02\x05]\0", "Use xarray.open_dataset, to_dataframe and to_csv."),
    "an old Feather file": (rb"FEA1\0", _with_python(_PANDAS.format("read_feather('FILE')"))),
    "an R data file": (
        rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]",
        "Save the table from R with write.csv.",
    ),
    "a Python pickle": (
        rb"\x80[\x02-\x05][\x95c}\](]",
        "Loading one can run any code. Save the table with to_csv.",
    ),
    "a tar archive": (rb".{257}ustar", _UNPACK),
    "a 7z, rar or zstd archive": (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", _UNPACK),
    "a PDF document": (rb"%PDF-\d", "Copy its table into a spreadsheet, and save that as CSV."),
    "a web page or XML": (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|\?xml|table)",
        "If it was downloaded, get the raw file. Or else use pandas.read_html or read_xml.",
    ),
    "a Git LFS pointer": (rb"version https://git-lfs", "Get the file itself with: git lfs pull"),
    "a LIBSVM file": (
        rb"(#[^\n]*\n)*+[-+\d.,eE]+( +qid:\d+)?( +\d+:[-+\d.eE]+)++[ \t\r]*(#[^\n]*)?(\n|$)",
        _with_python(
            "import numpy, sklearn.datasets as d; x, y = d.load_svmlight_file('FILE'); "
            "numpy.save('table.npy', numpy.c_[x.toarray(), y])"
        ),
    ),
}
_ARFF = re.compile(r"(?im)\A(?:\s*%.*\n|\s*\n)*+\s*@(relation|attribute)\b")
_JSON = re.compile(r'\s*(\[\s*[\[{\]]|\{\s*")')


def recognise(path: Path, name: str, suffix: str) -> str:
    """The format's name, or 'text'. `suffix` serves only where a format has no signature."""
    start = first_bytes(path, 2**18)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    if start.startswith(b"PK\x03\x04"):
        with failing_clearly(name, "an xlsx workbook"), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if "xl/workbook.bin" in members:
            return "xlsb"
        return "ods" if "content.xml" in members else "xlsx"
    for kind, (signature, advice) in _REFUSED.items():
        if re.match(signature, start, re.DOTALL) and (kind != "a LIBSVM file" or _is_libsvm(start)):
            raise InputError(f"{name} is {kind}, which kaurysohn does not read. {advice}")
    if suffix == ".mat" and b"\0" in start[:8]:
        return "MATLAB"
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    if _ARFF.match(text):
        return "ARFF"
    return "JSON" if _JSON.match(text) and not _is_preamble(text) else "text"


def _is_libsvm(start: bytes) -> bool:
    """Times of day look like its pairs too, but their hours do not rise along every line."""
    lines = [line for line in start.splitlines()[:20] if not line.startswith(b"#")]
    indices = [[int(digits) for digits in re.findall(rb" (\d+):", line)] for line in lines]
    return all(keys == sorted(set(keys)) for keys in indices) and any(
        not re.search(rb":[0-5]\d$", pair) for line in lines for pair in line.split()[1:]
    )


def _is_preamble(text: str) -> bool:
    """Whether one line of JSON is followed by something else, as some loggers write."""
    first, *others = [line.strip() for line in text.splitlines()[:6] if line.strip()]
    return (
        first.endswith("}") and len(others) > 1 and not any(line[0] in '{["]}' for line in others)
    )
