"""One table, saved in every way that people save it, and files that are past the limits."""

import gzip
import io
import zipfile
from itertools import accumulate

import polars as pl
import pytest
import zstandard

from machine_node.columns import selection
from machine_node.formats import lines, table

CLEAN = "id,beta,se,n\nDoë,1.5,0.5,1200\n007,-0.25,0.125,1200\nrs3,NA,NA,1200\nrs4,2,1,1200\n"
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [line.split(",") for line in CLEAN.splitlines()]


def workbook(*sheets):
    """The least that makes an .xlsx. A sheet is rows of cells, or its own XML."""

    def cell(row, column, value):
        place = f'r="{chr(65 + column)}{row}"'
        if isinstance(value, str):
            return f'<c {place} t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c {place}><v>{value}</v></c>"

    def xml(rows):
        cells = ("".join(cell(n, *pair) for pair in enumerate(r)) for n, r in enumerate(rows, 1))
        return "".join(f'<row r="{n}">{row}</row>' for n, row in enumerate(cells, 1))

    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    numbers = range(1, len(sheets) + 1)
    listing = "".join(f'<sheet name="S{n}" sheetId="{n}" r:id="r{n}"/>' for n in numbers)
    links = "".join(
        f'<Relationship Id="r{n}" Type="{schema}/worksheet" Target="worksheets/{n}.xml"/>'
        for n in numbers
    )
    root = f'<Relationship Id="r" Type="{schema}/officeDocument" Target="xl/workbook.xml"/>'
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        book.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{schema}"><sheets>{listing}</sheets></workbook>'
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for n, sheet in enumerate(sheets, 1):
            data = sheet if isinstance(sheet, str) else xml(sheet)
            book.writestr(
                f"xl/worksheets/{n}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>"
            )
    return file.getvalue()


def parquet(**extra):
    frame = pl.read_csv(CLEAN.encode(), null_values="NA", schema_overrides={"id": pl.String})
    frame.with_columns(**extra).write_parquet(file := io.BytesIO())
    return file.getvalue()


SAVINGS = {
    "clean": CLEAN,
    "gzipped in two members": gzip.compress(HEADER.encode()) + gzip.compress(f"\n{BODY}".encode()),
    "Zstandard in two frames": b"".join(
        zstandard.compress(p.encode()) for p in CLEAN.partition("7")
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "padded": " " + CLEAN.replace(",", "   ").replace("\n", " \n "),
    "no-break spaces": CLEAN.replace(",", " ").replace("id ", "id\xa0").replace("4 2", "4\xa02"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in row) for row in ROWS),
    "a quoted remark": CLEAN.replace("\n", ',"see ""A, B""" \n'),
    "a remark of two lines": HEADER + ",remark\n" + BODY.replace("\n", ',"A\nB"\n'),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "a code page in the title": "Résultats\n".encode("cp1252") + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "titles": "Study 7,,,\nRows:,4,,\n\n" + CLEAN,
    "comments": f"## made by, a tool\n#{HEADER}\n# 4 rows\n{BODY}# end\n",
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,,\n  \n",
    "a repeated header": CLEAN.replace("rs4", f"{HEADER}\nrs4"),
    "capitals": f"{HEADER.upper()}\n{BODY}",
    "other NAs": CLEAN.replace("NA,NA", "#N/A,"),
    "a typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "R's short header": CLEAN.removeprefix("id,"),
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "Parquet": parquet(),
    "Parquet with a duration": parquet(took=pl.duration(days=1), parts=pl.lit([1, 2])),
    "Parquet with bytes": parquet(digest=pl.lit(b"\xff")),
    "gzipped Parquet": gzip.compress(parquet()),
    "a workbook": workbook(
        [["Read me"]], [["Title"], [], ROWS[0], ["Doë", 1.5, 0.5, 1200], *ROWS[2:]]
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_reads_alike(load, saving):
    site = load(SAVINGS[saving])
    assert list(site.labels) == ["Doë", "007", "rs3", "rs4"]
    assert site.z.tolist() == pytest.approx([3, -2, float("nan"), 2], nan_ok=True)
    assert (site.samples, site.dropped) == (1200, 1)


def test_a_code_page_is_asked_for_not_guessed(load, refusal):
    assert "--encoding" in refusal(CLEAN.encode("cp1252"))
    assert load(CLEAN.encode("cp1252"), encoding="cp1252").labels[0] == "Doë"


def test_an_effective_sample_size_keeps_its_decimals(load):
    for mark in ".,":
        content = "id;z;n\na;0.5;494.125\nb;1.5;494.125\nc;1.5;490.5\n".replace(".", mark)
        assert load(content).samples == 494.125


def test_names_and_alleles_that_pandas_made_floats_are_whole_again(load):
    site = load("id,ea,oa,z\n261.0,1.0,2.0,1\n,1.0,2.0,2\n7.0,2.0,1.0,3\n")
    assert list(site.labels) == ["261\t1", "7\t2"]
    assert list(load("id,z\n1.0,1\n1.5,2\n").labels) == ["1.0", "1.5"]


def test_a_group_is_one_however_its_accent_is_stored(load):
    rows = ["control,1,2", "control,2,4", "traité,4,1", "traite\u0301,6,2"]
    site = load("\n".join(["group,a,b", *rows]), group_column="group")
    assert site.z * site.unit == pytest.approx([3.5, -1.5])


@pytest.mark.parametrize(
    ("content", "note"),
    [("1,2,4,\n2,3,1,\n", "ends each row"), ("beta,se\n1,2\n3,4\n", "matched by their order")],
)
def test_a_guess_that_sets_the_indices_is_told(load, content, note):
    assert note in load(content).notes[0]


def test_blocks_may_end_anywhere(load, refusal, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 64)
    monkeypatch.setattr(table, "_BATCH_ROWS", 20)
    rows = "".join(f'"gene\n{n}",{n}\n' if n > 30 else f"gene{n},{n}\n" for n in range(60))
    site = load(f"id,z\n{rows}")
    assert site.z.tolist() == list(range(60))
    assert site.labels[59] == "gene\n59"
    assert "line 91 has 'x'" in refusal(f"id,z\n{rows}last,x\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_pieces_hold_whole_rows_whatever_their_size(save, monkeypatch, encoding, ending):
    rows = ['é,"a\nb\nc"\n', "d,e\n", '"f",g\n', "h"]
    path = save("".join(['a "title\n\n', *rows]).replace("\n", ending).encode(encoding))
    for size in range(1, 40):
        monkeypatch.setattr(lines, "_BLOCK", size)
        pieces = [piece.decode() for piece in lines.pieces(path, encoding, skip=2)]
        assert "".join(pieces) == "".join(rows)
        assert set(accumulate(pieces)) <= set(accumulate(rows))


def test_an_endless_line_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE", 99)
    assert "a line is over" in refusal("1," * 99)


def test_a_workbook_keeps_tiny_numbers(load):
    site = load(workbook([["id", "beta", "se"], ["a", 3e-20, 1e-20], ["b", 1, 1]]))
    assert site.z.tolist() == [3, 1]


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA", "#DIV/0!"])
def test_any_error_in_a_workbook_is_a_missing_value(load, error):
    cells = ['<c r="A{0}" t="inlineStr"><is><t>{1}</t></is></c><c r="B{0}"{2}</c>'] * 4
    values = [
        ' t="inlineStr"><is><t>z</t></is>',
        "><v>1</v>",
        f' t="e"><v>{error}</v>',
        "><v>2</v>",
    ]
    rows = zip(cells, range(1, 5), ["id", *"abc"], values, strict=True)
    site = load(workbook("".join(f"<row>{row.format(*parts)}</row>" for row, *parts in rows)))
    assert site.z.tolist() == pytest.approx([1, float("nan"), 2], nan_ok=True)


def test_a_late_byte_in_parquet_matters_only_if_it_is_used(load, refusal):
    digests = [f"{n:x}g".encode() for n in range(300)] + [b"\xff"]
    frame = pl.DataFrame({"id": [f"g{n}" for n in range(301)], "z": -1.0, "digest": digests})
    frame.write_parquet(file := io.BytesIO())
    assert load(file.getvalue()).z.tolist() == [-1] * 301
    assert "not valid UTF-8" in refusal(file.getvalue(), columns="name=digest")


def test_a_workbook_of_two_tables_needs_a_sheet(load, refusal):
    book = workbook(ROWS, [["id", "z"], ["a", 7], ["b", 8]])
    assert "--sheet, one of 'S1', 'S2'" in refusal(book)
    assert load(book, sheet="S2").z.tolist() == [7, 8]


FAR_APART = '<row><c r="A1"><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>'
DAMAGED = {
    "line 5 has 2 cells": CLEAN[:-8],
    "line 2 has 5 cells": CLEAN.replace("1.5", "1,5"),
    "line 2 has '1,500'": CLEAN.replace("1.5", '"1,500"'),
    "line 2 has 'mg'": CLEAN.replace("\n", "\n,mg,mg,\n", 1),
    "decimals or a thousands mark": CLEAN.replace("1200", "1.200"),
    "may be a name or a value": "about 1.5,2.5,3.5\n",
    "line 5 has a quote": CLEAN.replace("rs4", '"rs4'),
    "header has 6 cells but the rows have 4": CLEAN.replace("id", "id,x,y"),
    "cut short: copy": gzip.compress(CLEAN.encode())[:-12],
    "damaged or cut short": gzip.compress(CLEAN.encode())[:10] + b"\xff" * 40,
    "it is damaged": gzip.compress(CLEAN.encode())[:-8] + bytes(8),
    "cut short: copy it": zstandard.compress(CLEAN.encode() * 9)[:-4],
    "is damaged or cut": zstandard.compress(CLEAN.encode()) + b"junk" * 9,
    "as a compression bomb": zstandard.compress(b"id,z\n" + b"a" * (40 << 20)),
    "Parquet file is damaged": parquet()[:-9],
    "workbook is damaged": workbook(ROWS)[:-30],
    "not text": bytes(range(256)),
    "compression bomb": gzip.compress(b"id,z\n") + gzip.compress(b"a" * (1 << 20)) * 5000,
    "100 times its size": workbook(" " * (33 << 20)),
    "spans over": workbook(FAR_APART),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_or_hostile_file_is_refused(refusal, cause):
    assert cause in refusal(DAMAGED[cause])


def test_too_many_rows_are_refused(refusal, monkeypatch):
    monkeypatch.setattr(selection, "MAX_ROWS", 3)
    assert "over 3 rows" in refusal(CLEAN)


def test_a_path_that_is_no_file_is_refused(refusal, tmp_path):
    assert "no such file" in refusal(tmp_path / "absent")
    assert "folder" in refusal(tmp_path)
