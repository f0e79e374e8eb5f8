"""Plant files that come, change and go while they are followed."""

import gzip
import os
import random

import pytest

from clearwell.errors import InputError
from clearwell.plant import fleet
from clearwell.plant.fleet import PlantFiles
from tests.deploy.plants import pumped
from tests.live.faults import live_plant_text

NORTH, SOUTH = live_plant_text("north"), live_plant_text("south")
TYPO = NORTH.replace("horizon", "horizn")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "_REMOVAL_SECONDS", 0)
    (made := tmp_path / "plants").mkdir()
    (made / "north.toml").write_text(NORTH)
    (made / "south.toml").write_text(SOUTH)
    return made


def started(*paths):
    files = PlantFiles(paths, paths[0].parent / "saved")
    files.load()
    files.save()
    return files


def settled(files):
    files.look()
    files.look()
    return files.fleet


def test_a_change_counts_once_it_has_stood_still_and_touches_no_other_plant(folder):
    south = (files := started(folder)).fleet.plants["south"]
    (folder / "north.toml").write_text(NORTH.partition("[lab")[0])  # half written, and valid
    assert not files.look()
    (folder / "north.toml").write_text(NORTH.replace("10 min", "20 min"))
    assert (files.look(), files.look()) == (False, True)
    assert files.fleet.plants["north"].horizon_steps == 20
    assert files.fleet.plants["south"] is south
    os.utime(folder / "south.toml")
    assert settled(files).plants["south"] is south


@pytest.mark.parametrize("wrong", [TYPO.encode(), b"", b"\x80\x81", b"[[", SOUTH.encode()])
def test_a_wrong_file_is_named_and_its_plant_keeps_the_last_good_one_across_a_restart(
    folder, wrong
):
    files = started(folder)
    (folder / "north.toml").write_bytes(wrong)
    for found in (settled(files), started(folder).fleet):
        assert {name: text.text for name, text in found.texts.items()} == {
            "north": NORTH,
            "south": SOUTH,
        }
        [error] = found.errors
        assert (error.plant, "north.toml" in error.message) == ("north", True)
    (folder / "north.toml").write_text(NORTH)
    assert settled(files).errors == ()


def test_a_draft_stops_nothing_unless_it_was_named_or_is_all_there_is(folder):
    (draft := folder / "draft.toml").write_text(TYPO)
    assert [error.plant for error in started(folder).fleet.errors] == [""]
    with pytest.raises(InputError, match="horizn"):
        started(draft, folder / "south.toml")
    for name in ("north", "south"):
        (folder / f"{name}.toml").unlink()
    with pytest.raises(InputError, match="horizn"):
        started(folder)


def test_a_copy_gives_way_to_its_original_until_that_goes(folder):
    files = started(folder)
    (folder / "a copy.toml").write_text(NORTH.replace("10 min", "20 min"))
    for name in (".#north.toml", "._north.toml", "~north.toml", "north.toml.swp"):
        (folder / name).write_text("rubbish")
    for found in (settled(files), started(folder).fleet):
        assert found.plants["north"].horizon_steps == 10
        assert ["a copy.toml: id" in error.message for error in found.errors] == [True]
    (folder / "north.toml").unlink()
    assert (settled(files).plants["north"].horizon_steps, files.fleet.errors) == (20, ())


def test_an_old_copy_does_not_slip_in_while_its_original_is_being_saved(folder, monkeypatch):
    monkeypatch.setattr(fleet, "_REMOVAL_SECONDS", 60)
    files = started(folder)
    (folder / "north - old.toml").write_text(NORTH.replace("10 min", "20 min"))
    settled(files)
    (folder / "north.toml").unlink()
    assert settled(files).texts["north"].text == NORTH


@pytest.mark.parametrize("text", [NORTH, TYPO, f"{NORTH}[["], ids=["good", "wrong", "not TOML"])
def test_a_renamed_file_keeps_its_plant_even_while_it_is_wrong(folder, monkeypatch, text):
    monkeypatch.setattr(fleet, "_REMOVAL_SECONDS", 60)
    files = started(folder)
    (folder / "north.toml").write_text(text)
    settled(files)
    (folder / "north.toml").rename(folder / "works.toml")
    for found in (settled(files), started(folder).fleet):
        assert found.texts["north"].text == NORTH
        assert [error.plant for error in found.errors] == ["north"] * (text != NORTH)


def test_a_newcomer_is_blamed_for_reading_another_plants_commands(folder):
    (folder / "north.toml").write_text(pumped("north"))
    files = started(folder)
    (folder / "a.toml").write_text(live_plant_text("a").replace("site/a", "plc/#"))
    [error] = settled(files).errors
    assert error.message.startswith(f"{folder / 'a.toml'}: is at odds")
    assert files.fleet.plants.keys() == {"north", "south"}


def test_a_file_that_is_gone_for_a_moment_or_a_folder_that_is_gone_removes_no_plant(
    folder, monkeypatch
):
    files = started(folder)
    folder.rename(away := folder.with_name("unmounted"))
    assert (len(settled(files).plants), len(files.fleet.errors)) == (2, 1)
    away.rename(folder)
    monkeypatch.setattr(fleet, "_REMOVAL_SECONDS", 60)
    (folder / "south.toml").unlink()
    assert (len(settled(files).plants), files.fleet.errors) == (2, ())
    monkeypatch.setattr(fleet, "_REMOVAL_SECONDS", 0)
    assert settled(files).plants.keys() == {"north"}


def test_a_config_map_is_followed_through_the_swap_of_its_link(tmp_path):
    """As the kubelet updates a volume: a new folder, and then one rename of `..data`."""
    (folder := tmp_path / "plants").mkdir()

    def publish(version, text):
        (folder / version).mkdir()
        (folder / version / "north.toml").write_text(text)
        (folder / "..data_tmp").symlink_to(version)
        (folder / "..data_tmp").replace(folder / "..data")

    publish("..1", NORTH)
    (folder / "north.toml").symlink_to("..data/north.toml")
    files = started(folder)
    publish("..2", NORTH.replace("10 min", "20 min"))
    assert settled(files).plants["north"].horizon_steps == 20


def test_the_parameters_file_is_followed_too(folder):
    values = 'format = 1\nplant = "north"\nmodel = "breakpoint"\n[values]\nk16 = {}\n'
    files = started(folder)
    (folder / "north.toml").write_text(f'parameters_file = "north-parameters.toml"\n{NORTH}')
    assert "cannot read the parameters file" in settled(files).errors[0].message
    for value in (2.0, 3.0):
        (folder / "north-parameters.toml").write_text(values.format(value))
        assert (settled(files).errors, files.fleet.plants["north"].values) == ((), {"k16": value})


@pytest.mark.parametrize("saved", [b"", b"rubbish", gzip.compress(b'{"format": 2}', mtime=0)])
def test_saved_files_that_cannot_be_read_count_as_none(folder, saved):
    started(folder)
    (folder.parent / "saved" / fleet.SAVED).write_bytes(saved)
    (folder / "north.toml").write_text(TYPO)
    assert started(folder).fleet.plants.keys() == {"south"}


@pytest.mark.parametrize("seed", range(6))
def test_a_process_that_restarts_has_the_plants_of_one_that_ran_on(folder, seed):
    draw, files = random.Random(seed), started(folder)
    texts = [NORTH, SOUTH, TYPO, NORTH.replace("10 min", "20 min"), live_plant_text("east"), None]
    (folder / "z.toml").write_text(live_plant_text("z"))
    for _ in range(25):
        file, text = folder / f"{draw.choice(['north', 'south', 'x'])}.toml", draw.choice(texts)
        file.write_text(text) if text else file.unlink(missing_ok=True)
        assert settled(files).texts == PlantFiles([folder], folder.parent / "saved").load().texts
