"""What programs were written against, and what users stored. The release itself is the list."""

import re

import pytest

PACKAGES = pytest.mark.parametrize("package", ["fusion_center", "machine_node"])


def assert_extends(now, before, path="JSON"):
    """Every key is there still, in its order, and holds the same kind of thing."""
    if isinstance(before, dict):
        assert [key for key in now if key in before] == list(before), path
        for key, value in before.items():
            assert_extends(now[key], value, f"{path}.{key}")
    elif isinstance(before, list):
        assert isinstance(now, list), path
        for one, was in zip(now, before, strict=False):
            assert_extends(one, was, f"{path}[]")
    elif None not in (now, before):
        assert isinstance(now, str) == isinstance(before, str), path


@pytest.mark.parametrize("names", ["python_names", "wire_names"])
def test_no_name_is_lost_or_changed(old, new, names):
    before = set(old.call(names))
    assert len(before) > 50
    assert before - set(new.call(names)) == set()


@PACKAGES
def test_no_command_flag_or_choice_is_lost(old, new, package):
    def offered(side, command):
        text = side.output(command, "--help", package=package)
        found = re.findall(r"^  (?:-h, )?(--[\w-]+)(?: \{(.*?)\})?", text, re.MULTILINE)
        return text, dict(found)

    commands = re.findall(r"^    (\w+)  ", old.output("--help", package=package), re.MULTILINE)
    assert "serve" in commands
    for command in commands:
        (_, before), (text, now) = offered(old, command), offered(new, command)
        assert "--help" in before
        assert before.keys() - now.keys() == set(), command
        for flag, choices in before.items():
            assert all(choice in (now[flag] or text) for choice in choices.split(",")), flag


@pytest.mark.parametrize("command", ["estimate", "nodes", "plan"])
def test_the_json_keeps_its_keys(old, new, study_nodes, command):
    options = {"nodes": study_nodes["old"]}
    if command == "plan":
        options = {"dimension": 4096, "available": 32, "sparsity": 2, "snr": 0.5}
    before, now = (side.json(command, **options) for side in (old, new))
    assert_extends(now, before)
    assert now.get("schema_version") == before.get("schema_version")


@pytest.mark.parametrize("flag", ["csv", "ledger"])
def test_a_csv_only_gains_columns_at_its_end(old, new, study_nodes, folder, flag):
    headers = []
    for side in (old, new):
        side.output("estimate", nodes=study_nodes["new"], **{flag: folder / "written.csv"})
        headers.append((folder / "written.csv").read_text().splitlines()[0].split(","))
    assert headers[1][: len(headers[0])] == headers[0]


def test_a_released_program_gets_its_answer(old, new, nodes, planted):
    options = {"method": "top-l", "top": 5, "sparsity": 3, "machines": 4, "values": True}
    before, now = (side.call("through_python", nodes["mixed"], options) for side in (old, new))
    assert_extends(now, before)
    assert [result["support"] for result in now] == [planted] * 2


def test_a_released_catalog_gives_the_same_fingerprint(old, new, study, catalog, folder):
    genes = folder / "genes.csv"
    genes.write_text("gene,z\n" + "".join(f"Gène{at},{at % 5 - 2.1}\n" for at in range(50, 0, -1)))
    old.output("catalog", genes, out=folder / "genes.catalog")
    for file, listed in [(study[0], catalog), (genes, folder / "genes.catalog")]:
        before, now = (
            re.findall(
                r"fingerprint +([0-9a-f]{8,})",
                side.output("inspect", file, catalog=listed, package="machine_node"),
            )
            for side in (old, new)
        )
        assert now == before != []
