"""With 1 GB of address space: how soon `detect` refuses a file past a limit, and that it reads large ones.

python benchmarks/file_limits.py
"""

import gzip
import io
import json
import re
import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
from openpyxl.packaging.relationship import Relationship
from openpyxl.workbook.external_link.external import ExternalBook, ExternalLink, ExternalSheetDataSet

CAP = 10**9


def numbers(rows, columns):
    return np.random.default_rng(0).normal(size=(rows, columns)).round(4)


def csv(rows, columns):
    header = ",".join(f"c{i}" for i in range(columns))
    return (f"{header}\n" + (",".join(map(str, numbers(1, columns)[0])) + "\n") * rows).encode()


def lines(message, count):
    return (json.dumps(message) + "\n").encode() * count


def saved(write):
    write(packed := io.BytesIO())
    return packed.getvalue()


def parquet(columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file))


def workbook(file):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in numbers(20, 16_000).tolist():
        sheet.append(row)
    book.save(file)


def linked_workbook():
    book = openpyxl.Workbook()
    for row in numbers(600, 3).tolist():
        book.active.append(row)
    book._external_links.append(link := ExternalLink(ExternalBook(sheetDataSet=ExternalSheetDataSet([]))))
    link.file_link = Relationship(type="externalLinkPath", Target="other.xlsx", TargetMode="External")
    rows = b'<row r="1"><cell r="A1"><v>1.5</v></cell></row>' * 5_000_000
    cached = b'<sheetDataSet><sheetData sheetId="0">%b</sheetData></sheetDataSet>' % rows
    with (
        zipfile.ZipFile(io.BytesIO(saved(book.save))) as small,
        zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as large,
    ):
        for name in small.namelist():
            large.writestr(name, re.sub(rb"<sheetDataSet ?/>", lambda _: cached, small.read(name)))
    return packed.getvalue()


def singles(rows, columns):
    return np.random.default_rng(0).standard_normal((rows, columns), np.float32)


def feather(columns):
    return saved(lambda file: pyarrow.feather.write_feather(pa.table(columns), file))


def records(count):
    return [{"t": 1_700_000_000 + i, "a": a, "b": b} for i, (a, b) in enumerate(numbers(count, 2).tolist())]


LARGE = {
    "Workbook, 235 MB of external links": linked_workbook,
    "NumPy, structured, 70,000 by 1,536": lambda: saved(
        lambda file: np.save(file, singles(70_000, 1536).view([("vector", "f4", 1536)])[:, 0])
    ),
    "A JSON object of 62 million characters": lambda: json.dumps({"data": records(1_320_000)}).encode(),
    "A JSON array of 62 million characters": lambda: json.dumps(records(1_320_000)).encode(),
}
CASES = {
    "CSV, 4,097 columns, 2,000 rows": lambda: csv(2000, 4097),
    "CSV, 16,000 columns": lambda: csv(20, 16_000),
    "CSV, 50,000 columns": lambda: csv(20, 50_000),
    "CSV, 1,000,000 columns": lambda: csv(3, 1_000_000),
    "A line of 500 MB, gzipped": lambda: gzip.compress(b"1," * 250_000_000, 1),
    "JSON, arrays of 4,097": lambda: lines({"values": numbers(1, 4097)[0].tolist()}, 2000),
    "JSON, 50,000 names": lambda: lines({f"c{i}": 0.5 for i in range(50_000)}, 20),
    "JSON, 20,000 named readings": lambda: lines([{"id": f"c{i}", "v": 0.5} for i in range(20_000)], 20),
    "JSON, messages of 2 MB": lambda: lines({"values": [1], "note": "x" * 2_000_000}, 20),
    "JSON, 100,000 levels": lambda: (b"[" * 100_000 + b"]" * 100_000 + b"\n") * 20,
    "JSON, keys of 100 KB": lambda: lines({"values": [1], "key": "pump-" * 20_000}, 20),
    "JSON, names of 100 KB": lambda: lines({"values": {"k" * 100_000: 1}}, 20),
    "A JSON document of 500 MB, gzipped": lambda: gzip.compress(b'{"a": [\n' + b"[1.5],\n" * 70_000_000, 1),
    "A JSON object of 10 million rows": lambda: b'{"a": [' + b"[1.5]," * 10_000_000 + b"[1]]}",
    "Feather, 65,536 by 3,072": lambda: feather({f"c{i}": c for i, c in enumerate(singles(3072, 65_536))}),
    "Line protocol, 50,000 fields": lambda: (
        f"m {','.join(f'c{i}=1' for i in range(50_000))}\n" * 20
    ).encode(),
    "Parquet, 16,000 columns": lambda: parquet({f"c{i}": c for i, c in enumerate(numbers(16_000, 20))}),
    "Parquet, lists of 100,000": lambda: parquet({"embedding": list(numbers(100, 100_000))}),
    "NumPy, 1,000,000 columns": lambda: saved(lambda file: np.save(file, numbers(20, 1_000_000))),
    "Workbook, 16,000 columns": lambda: saved(workbook),
}


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    print("| File | CPU | Last line |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or CASES | LARGE:
            Path(folder, "data").write_bytes((CASES | LARGE)[name]())
            before = cpu_of_children()
            done = subprocess.run(
                [sys.executable, "-m", "chasm_stream", "detect", "data"],
                capture_output=True,
                text=True,
                cwd=folder,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
            )
            last = done.stderr.splitlines()[-1][:110]
            is_refused = done.returncode == 1 and last.startswith("Error: data")
            outcome = last if (done.returncode == 0 if name in LARGE else is_refused) else f"WRONG: {last}"
            print(f"| {name} | {cpu_of_children() - before:.1f} s | {outcome} |")


if __name__ == "__main__":
    main()
