"""Tells a file's format by its first bytes, and for those that are not read, how to convert them."""

import re

from ._errors import fault

_TO_BED = "convert it with `plink2 {} --make-bed --out NEW`, and pass NEW.bed"
_IN_PANDAS = "convert it in Python: pandas.{}.to_csv(NEW)"

# The first that matches counts.
_READ = {
    "numpy": rb"\x93NUMPY",
    "Parquet": rb"PAR1\x15",
    "Feather": rb"ARROW1\0\0|FEA1\0",
    "Arrow": rb"\xff\xff\xff\xff..\0\0",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK\x03\x04",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    "sav": rb"\$FL[23]@",
    "por": rb".{40}ASCII SPSS PORT FILE|.{400,500}SPSSPORT",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_FOREIGN = {
    rb"[XB]\n(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": (
        "an R .rds file; convert it in R: write.csv(readRDS(FILE), NEW)"
    ),
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": (
        "an R .RData file; convert it in R: load(FILE), and write.csv(TABLE, NEW)"
    ),
    rb"\x0b\x0e\x0a[\x0c\xc1]": "an R .qs file; read it in R, and save it with write.csv(TABLE, NEW)",
    rb"\x6c\x1b[\0\x01]": "a PLINK genotype file; `fpa fit` reads it by its name, which must end in .bed",
    rb"\x6c\x1b": "a PLINK 2 .pgen file; " + _TO_BED.format("--pfile PREFIX"),
    rb"##fileformat=PVAR|(##[^\n]*\n)*#CHROM\tPOS\tID\tREF\tALT(\t(FILTER|INFO|CM))*\r?\n": (
        "a PLINK 2 .pvar file; " + _TO_BED.format("--pfile PREFIX")
    ),
    rb"##fileformat=VCF|(##[^\n]*\n)*#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t": (
        "a VCF file; " + _TO_BED.format("--vcf FILE")
    ),
    rb"BCF[\x02\x04]": "a BCF file; " + _TO_BED.format("--bcf FILE"),
    rb".{7}\0.{8}bgen": "a BGEN file; " + _TO_BED.format("--bgen FILE ref-first --sample SAMPLES"),
    rb'\s*\{\s*"format":\s*"fpa-model"': "a model in JSON, and not a data file",
    rb"\{[^\n]*\}\s*\n\{": "JSON Lines, and not a data file; "
    + _IN_PANDAS.format("read_json(FILE, lines=True)"),
    rb'\s*(\{|\[\s*[\[{]|\[\s*("[^"\n]*"|[-+.\deE]+)\s*,|\[\s*\]\s*$)': "JSON, and not a data file; "
    + _IN_PANDAS.format("read_json(FILE)"),
    rb"\s*<(?i:!doctype html|html|table)[\s>]": "HTML; " + _IN_PANDAS.format("read_html(FILE)[0]"),
    rb"\s*<\?xml\s": "XML; " + _IN_PANDAS.format("read_xml(FILE)"),
    rb"(\s*+%[^\n]*+\n)*+\s*+@(?i:relation)\s": (
        "an ARFF file; convert it in Python: pandas.DataFrame(scipy.io.arff.loadarff(FILE)[0]).to_csv(NEW)"
    ),
    rb"\x80(\x02[c}\]]|\x03[c}\]]|[\x04\x05]\x95)": "a Python pickle, which is never loaded; if it is safe, "
    + _IN_PANDAS.format("read_pickle(FILE)"),
    rb"SQLite format 3\0": 'a SQLite database; export a table: sqlite3 -csv -header FILE "select * from T"',
    rb".{8}DUCK.\0": "a DuckDB database; export a table with COPY T TO 'NEW.parquet'",
    rb"ORC.{0,20}[\0-\x08]": "an ORC file; " + _IN_PANDAS.format("read_orc(FILE)"),
    rb"Obj\x01": "an Avro file; convert it in Python: polars.read_avro(FILE).write_parquet(NEW)",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of formats; the data is in the .sas7bdat file",
    rb"\*\*COMPRESSED\*\* ": "a SAS CPORT file; unpack it in SAS with PROC CIMPORT",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": "an Access database; export a table as CSV",
    rb"\x89HDF": "an HDF5 file; save it as CSV or .npz",
    rb"CDF[\x01\x02\x05]": "a NetCDF file; save it as CSV or .npz",
    rb"MATLAB \d\.\d MAT": "a MATLAB file; save it as CSV or Matrix Market",
    rb"%PDF-\d": "a PDF document; save its table as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it in: zstd -dc FILE | fpa solve -",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; pipe it in: lz4 -dc FILE | fpa solve -",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive; unpack it first",
    rb"(?=.{0,256}\0).{257}ustar": "a tar archive; unpack it first",
}
HEAD = 1 << 16  # The bytes that tell a format.


def format_of(name: str, start: bytes) -> str | None:
    """None for what may be text. A format that is not read is an error."""
    start = start[:HEAD]
    for kind, pattern in _READ.items():
        if re.match(pattern, start, re.DOTALL):
            return kind
    for pattern, what in _FOREIGN.items():
        if re.match(pattern, start, re.DOTALL):
            raise fault(name, None, f"is {what}")
    return None
