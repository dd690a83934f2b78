import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fusion_center import InputError, estimate
from tests.integration.processes import center_json

SITES, COUNTS = ["oslo", "kyoto", "lima"], [120, 4000, 900]
GENES = [f"G{at}" for at in np.random.default_rng(0).permutation(400)]
PLANTED = [7, 123, 390]
Z = np.random.default_rng(1).standard_normal((3, 400)).round(3)
Z[:, PLANTED] += [6, -6, 6]
WHOLE = pd.DataFrame(Z.copy(), index=SITES, columns=GENES)
Z[0, 123] = Z[1, 200:220] = np.nan
WIDE = pd.DataFrame(Z, index=SITES, columns=GENES)
RUN = {"alpha": 1e-4}


def shuffled(wide):
    return [wide.loc[site].dropna().sample(frac=1, random_state=len(site)) for site in SITES]


def tables():
    return [one.rename_axis("gene").rename("z").reset_index() for one in shuffled(WIDE)]


def in_polars(frame):
    return pl.DataFrame(frame.to_dict("list"), nan_to_null=True)


def stouffer(z, counts=COUNTS):
    weights = np.sqrt(counts)[:, None] * ~np.isnan(z)
    pooled = np.nansum(weights * z, axis=0) / np.linalg.norm(weights, axis=0)
    return pytest.approx({GENES[at]: pooled[at] for at in PLANTED}, abs=0.01)


def found(result):
    return {one.name or GENES[one.index]: one.z for one in result.features}


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{site}.csv" for site in SITES]
    for path, table in zip(paths, tables(), strict=True):
        table.to_csv(path, index=False)
    return paths


FORMS = {
    "an array": lambda: Z,
    "a frame": lambda: WIDE,
    "a nullable frame": lambda: WIDE.convert_dtypes(),
    "a frame with a column of sites": lambda: WIDE.reset_index(names="site"),
    "a polars frame": lambda: in_polars(WIDE.reset_index(names="site")),
    "a dict of arrays": lambda: dict(zip(SITES, Z, strict=True)),
    "Series": lambda: shuffled(WIDE),
    "tables": tables,
    "a generator of tables": lambda: iter(tables()),
    "tables by index": lambda: [one.set_index("gene") for one in tables()],
    "tables by unnamed index": lambda: [one.rename("z").to_frame() for one in shuffled(WIDE)],
    "sorted tables": lambda: [one.sort_values("z") for one in tables()],
    "nullable tables": lambda: [one.convert_dtypes() for one in tables()],
    "categorical tables": lambda: [one.astype({"gene": "category"}) for one in tables()],
    "polars tables": lambda: dict(zip(SITES, map(in_polars, tables()), strict=True)),
}


@pytest.mark.parametrize("method", ["auto", "pooled"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_study_gives_its_pooled_answer(form, method):
    result = estimate(FORMS[form](), samples=COUNTS, method=method, **RUN)
    assert found(result) == stouffer(Z)
    assert all(one.name for one in result.features) != ("array" in form)


def test_paths_frames_and_the_command_line_agree_in_all(files):
    def essence(shown):
        return shown["features"], shown["communication"]["payload_bits"], shown["warnings"]

    with files[0].open("a") as file:
        file.write("G7,0.5\n")
    listed = files[0].with_name("sites.csv")
    pd.DataFrame({"file": files, "samples": COUNTS}).to_csv(listed, index=False)
    from_paths = estimate(files, samples=COUNTS, **RUN)
    from_frames = estimate({str(one): pd.read_csv(one) for one in files}, samples=COUNTS, **RUN)
    assert found(from_paths) == stouffer(Z)
    assert any(line.startswith(str(files[0])) and "G7" in line for line in from_paths.warnings)
    command = center_json("estimate", sites=listed, **RUN)
    assert essence(from_paths.to_dict()) == essence(from_frames.to_dict()) == essence(command)


def test_an_index_is_a_place_in_the_users_own_order():
    first, *rest = shuffled(WHOLE)
    for data in (WHOLE, [first[GENES], *rest]):
        result = estimate(data, **RUN)
        assert (result.support, sorted(result.nodes.pooled)) == (PLANTED, sorted(SITES))
    turned = estimate(WHOLE.T, features_in="rows", **RUN)
    assert (turned.support, found(turned)) == (PLANTED, stouffer(WHOLE.to_numpy(), [1] * 3))


def test_numbers_are_labels_too():
    numbered = WHOLE.set_axis(range(400), axis=1)
    assert estimate(shuffled(numbered), **RUN).support == PLANTED
    gapped = shuffled(WIDE.set_axis(range(400), axis=1))
    for data in (gapped, [one.rename_axis("gene").to_frame("z") for one in gapped]):
        assert sorted(int(one.name) for one in estimate(data, **RUN).features) == PLANTED


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_labelled_counts_go_to_the_sites_of_those_names(kind):
    counts = kind(dict(reversed(list(zip(SITES, COUNTS, strict=True)))))
    for data in (WIDE, shuffled(WIDE)):
        assert found(estimate(data, samples=counts, **RUN)) == stouffer(Z)


def test_reading_flags_are_keywords():
    odd = [one.set_axis(["what", "how much"], axis=1) for one in tables()]
    result = estimate(odd, columns="name=what,z=how much", flip=True, samples=COUNTS, **RUN)
    assert found(result) == stouffer(-Z)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (WIDE.T, {}, "400 rows look like features"),
        (WIDE.T.head(9).rename_axis("gene"), {}, "9 rows look like features"),
        (tables()[0].assign(se=1), {}, "looks like one site's results"),
        (tables()[0].assign(allele="A"), {}, "'allele' is not numbers"),
        ([WIDE.loc["oslo"], Z[1]], {}, "site 1: it is a ndarray, which cannot be matched by label"),
        ([one.rename("pvalue") for one in shuffled(WIDE)], {}, "these are named 'pvalue'"),
        ([tables()[0], tables()[0]], {}, "site 1 is site 0 again"),
        ([Path(__file__)] * 2, {}, "again, and would count twice"),
        ([Path("nowhere.tsv")], {}, "nowhere.tsv"),
        ([__file__], {}, "give the file as Path("),
        ({"oslo": "oslo.tsv"}, {}, "give a file as a Path"),
        ({"oslo": tables()[0].set_axis(["z", "z"], axis=1)}, {}, "oslo: two columns have one"),
        ({"oslo": tables()[0].head(0)}, {}, "oslo: "),
        ({"oslo": pd.DataFrame()}, {}, "oslo: "),
        ({}, {}, "M x d array"),
        (None, {}, "M x d array"),
        (pd.DataFrame(), {}, "M x d array"),
        (WIDE, {"samples": {"oslo": 1}}, "no count labelled kyoto"),
        (Z, {"samples": dict.fromkeys(SITES, 9)}, "label the counts as the sites are"),
        (Z, {"flip": True}, "flip is for files and tables"),
        (["127.0.0.1:1"], {"samples": 5}, "samples is not for live nodes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_matched_is_refused(data, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        estimate(data, **options)


@pytest.mark.parametrize(
    ("absent", "data"),
    [
        ("pandas", "[polars.DataFrame({'gene': ['a', 'b'], 'z': [0, 9]})]"),
        ("pyarrow", "[__import__('pandas').DataFrame({'gene': ['a', 'b'], 'z': [0, 9]})]"),
    ],
)
def test_neither_pandas_nor_pyarrow_is_needed(absent, data):
    program = f"""
import sys
sys.modules[{absent!r}] = None
import fusion_center, polars
print(fusion_center.estimate({data}, method="pooled").features[0].name)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "b\n"
