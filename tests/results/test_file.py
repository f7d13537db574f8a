"""The result file: what it keeps, who else can read it, and what is refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import epicli
from epicli.errors import InputError
from tests.support.command import attempt, refused, succeed
from tests.support.results import FORMAT_1, ODD_NAMES, assert_same_arrays, made_up

READERS = ["show", "plot", "export", "run"]


@pytest.mark.parametrize("seed", [0, 2**63 - 1, 2**64 - 1])
def test_a_saved_result_reads_back_whole(seed):
    result = made_up(seed=seed)
    opened = epicli.open(result.save("a.h5"))
    assert_same_arrays(opened, result)
    assert opened.summary == result.summary
    assert opened.provenance == result.provenance
    assert opened.provenance.seed == seed
    assert list(opened["group"]) == ODD_NAMES


def test_an_opened_result_can_be_saved_again():
    result = made_up()
    assert_same_arrays(epicli.open(epicli.open(result.save("a.h5")).save("b.h5")), result)


def test_arrays_longer_than_a_block_are_written_in_full():
    result = made_up(replicates=90_001)
    assert_same_arrays(epicli.open(result.save("a.h5")), result)


def test_xarray_names_every_axis():
    result = epicli.open(FORMAT_1 / "groups.h5")
    with xarray.open_datatree(result.save("a.h5")) as tree:
        for path, array in result.arrays.items():
            assert tree[path].dims == array.axes
            assert set(array.axes) <= set(tree[path].coords)
            np.testing.assert_array_equal(tree[path].values, result[path])
        picked = tree["deterministic/by_group/infected"].sel(group=result["group"][1], time=10)
        assert picked == result["deterministic/by_group/infected"][result["time"] == 10, 1].item()
        assert picked.attrs["units"] == "people"


def test_the_file_keeps_to_what_netcdf_reads():
    def check(path, item):
        for value in item.attrs.values():
            assert not isinstance(value, bool | np.bool_ | bytes) or item.is_scale
        if isinstance(item, h5py.Dataset):
            assert item.dtype.kind != "b"
            assert item.compression == "gzip" or item.dtype.kind == "O"
            assert item.is_scale or all(len(axis) == 1 for axis in item.dims)

    with h5py.File(made_up().save("a.h5")) as file:
        check("/", file)
        file.visititems(check)
        assert file.attrs["format_version"] == 1


def test_an_unknown_array_names_the_nearest():
    with pytest.raises(KeyError, match="Did you mean deterministic/infected"):
        made_up()["deterministic/infectd"]


def test_a_file_replaced_after_opening_is_not_mixed_with_the_old():
    opened = epicli.open(made_up().save("a.h5"))
    made_up(replicates=500).save("a.h5", force=True)
    with pytest.raises(InputError, match="changed since it was opened"):
        opened["trial/infected"]


@pytest.mark.parametrize("command", READERS)
@pytest.mark.parametrize("kept", [0, 4, 100, 0.5, 0.999])
def test_a_truncated_file_is_refused(command, kept):
    content = (FORMAT_1 / "groups.h5").read_bytes()
    Path("a.h5").write_bytes(content[: kept if isinstance(kept, int) else int(kept * len(content))])
    assert "truncated" in refused(command, "a.h5")
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.parametrize("command", READERS)
def test_other_files_are_refused_by_what_they_are(command):
    with h5py.File("foreign.h5", "w") as file:
        file["time"], file.attrs["format_version"] = [1, 2], 1
    with h5py.File(made_up().save("newer.h5"), "r+") as file:
        file.attrs["format_version"] = 2
    Path("text.h5").write_text("population: 1000\n")
    assert "not an epicli result" in refused(command, "foreign.h5")
    assert "Upgrade epicli" in refused(command, "newer.h5")
    assert "not an HDF5 file" in refused(command, "text.h5")
    assert "no such file" in refused(command, "absent.h5")


@pytest.mark.parametrize("attribute", ["summary", "scenario", "versions", "format_version"])
def test_an_edited_attribute_is_reported_as_damage(attribute):
    with h5py.File(made_up().save("a.h5"), "r+") as file:
        file.attrs[attribute] = "{oops"
    assert "a.h5 is damaged" in refused("show", "a.h5")


def test_damaged_values_are_found_when_read_and_leave_no_csv():
    with h5py.File(made_up().save("a.h5")) as file:
        chunk = file["deterministic/infected"].id.get_chunk_info(0)
    with Path("a.h5").open("rb+") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"damage")
    assert "a.h5 is damaged" in refused("export", "a.h5", "-o", "a.csv")
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


def test_any_group_name_survives_the_file():
    names = ["東京", "a/b", "🦠", "back\\slash", "NA", "007"]
    assert list(epicli.open(made_up(names).save("a.h5"))["group"]) == names


def test_run_repeats_a_result_with_no_other_file_at_hand():
    files = {
        "groups.csv": "name,population\nyoung,300\nold,200\n",
        "contacts.csv": ",young,old\nyoung,3,1\nold,1.5,2\n",
        "s.yaml": """
            time: {horizon: 6 weeks, start_date: 2021-01-01}
            disease: {doubling_time: 4, infectious: {dist: gamma, mean: 5, sd: 2}}
            groups: {file: groups.csv}
            mixing: {contacts: {file: contacts.csv}}
            initial: {infected: 4%}
            interventions: [{start: 2021-01-15, growth_rate: -0.01}]
            engines: {deterministic: , stochastic: {replicates: 8}}
        """,
    }
    for name, text in files.items():
        Path(name).write_text(text)
    succeed("run", "s.yaml", "-o", "a.h5", "--set", "disease.infectious.mean=5.1", "--threads", 1)
    for name in files:
        Path(name).unlink()
    succeed("run", "a.h5", "--threads", 2)
    first, again = epicli.open("a.h5"), epicli.open("a-2.h5")
    assert_same_arrays(again, first)
    assert again.summary == first.summary
    assert again.provenance.scenario == first.provenance.scenario
    assert attempt("run", "a.h5", "--seed", 1, "--json").json != first.summary


@pytest.mark.parametrize("name", ["groups", "endemic"])
def test_format_1_files_keep_their_meaning(name):
    """Simulations may take other paths in a later release, but the limit may not move."""
    stored = epicli.open(FORMAT_1 / f"{name}.h5")
    for source in (FORMAT_1 / f"{name}.yaml", FORMAT_1 / f"{name}.h5"):
        assert epicli.load(source).engines.names == stored.scenario.engines.names
        succeed("run", source, "--engine", "deterministic", "-o", "a.h5", "--force")
        for series in ("infected", "cumulative"):
            path = f"deterministic/{series}"
            np.testing.assert_allclose(epicli.open("a.h5")[path], stored[path], atol=0.4)
