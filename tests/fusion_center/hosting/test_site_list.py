"""The --sites list, as people save it."""

import pytest

from fusion_center.hosting.site_list import SiteFile, distinct, read_site_list
from sparsemeans.errors import InputError

CLEAN = "file,samples\nzoë.txt,1200\nb.txt,\n"
SAVINGS = {
    "clean": CLEAN,
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "a code page": CLEAN.encode("cp1252"),
    "Excel in Europe": "sep=;\r\nFile;N\r\nzoë.txt;1.200\r\nb.txt;NA\r\n;\r\n".encode("utf-8-sig"),
    "R's exponent": CLEAN.replace("1200", "1.2e+03"),
    "pandas' floats": CLEAN.replace("1200", "1200.0"),
    "a title and a total": f"Our sites,\n\n{CLEAN}Total,1200\n",
    "a code fence": f"```csv\n{CLEAN}```\n",
}


def read(folder, content):
    (folder / "list").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_site_list(folder / "list")


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_reads_alike(tmp_path, saving):
    assert read(tmp_path, SAVINGS[saving]) == [
        SiteFile("zoë.txt", tmp_path / "zoë.txt", 1200),
        SiteFile("b.txt", tmp_path / "b.txt", None),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a.txt,12\n", "no `file` column"),
        (b"\x1f\x8b\x08\x00", "not plain text.*--data"),
        ("file,size\na.txt,12\n", "no `samples`"),
        ("file,samples\n", "lists no files"),
        ("file,samples\na.txt,1,200\n", "correct it"),
        ("file,samples\na.txt,12.5\n", "whole number"),
        ("file,samples\na.txt,0\n", "above 0"),
    ],
)
def test_an_unclear_list_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_a_file_cannot_count_twice(tmp_path):
    for name, end in {"a": "1", "other": "2", "copy": "1"}.items():
        (tmp_path / name).write_text("0" * 10_000 + end)
    (tmp_path / "link").symlink_to("a")
    a, other, *twins = (SiteFile(name, tmp_path / name) for name in ("a", "other", "copy", "link"))
    assert distinct([a, other]) == [a, other]
    for twin in twins:
        with pytest.raises(InputError, match=f"{twin.name} is a again"):
            distinct([a, other, twin])
