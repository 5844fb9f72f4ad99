import pytest

from offloading import InputError
from tests.samples import ROOT
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.files.scenario_file import load_scenario, parse_changes, template


@pytest.fixture
def load(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(content, encoding=encoding)
        return load_scenario(tmp_path / "mine.toml")

    return read


@pytest.mark.parametrize("name", [*BUILT_IN, ROOT / "examples/buses.toml"])
def test_the_printed_scenario_loads_as_what_it_was_printed_from(load, name):
    scenario = load_scenario(name)
    assert load(template(scenario)).settings() == scenario.settings() | {"name": f"my-{scenario.name}"}


def test_the_templates_example_classes_work_once_uncommented(load):
    head, _, example = template(BUILT_IN["city"]).partition("# [[classes]]")
    assert [
        each.name for each in load(head + "[[classes]]" + example.replace("\n# ", "\n").replace("\n#", "\n")).classes
    ] == ["car", "bus"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_changes_only_what_it_names(load, encoding):
    scenario = load('# Straße\r\nextends = "paper"\r\n[profile.weights]\r\ndelay = 0.9\r\n', encoding)
    assert (scenario.name, scenario.profile.weights.delay, scenario.profile.weights.energy) == ("mine", 0.9, 0.4)
    assert scenario.road == BUILT_IN["paper"].road


def test_set_reaches_tables_lists_and_inheriting_classes():
    changes = parse_changes(["road.speed_mps=[3, 4]", "classes.1.share=0.5", "profile.queue_mb = 50", "name=rush hour"])
    scenario = load_scenario(ROOT / "examples/buses.toml", changes)
    bus = scenario.resolved_classes()[1]
    assert (scenario.name, scenario.road.speed_mps, bus.share, bus.profile.queue_mb, bus.profile.cpu_ghz) == (
        "rush hour",
        (3, 4),
        0.5,
        50,
        20,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[road]\nvehicels = 3", "unknown key 'road.vehicels' \\(did you mean 'road.vehicles'"),
        ("vehicles = 3", "did you mean 'road.vehicles'"),
        ("[[classes]]\nname = 'a'\nprofile = { cpu = 3 }", "did you mean 'classes.0.profile.cpu_ghz'"),
        ("[road]\nvehicles = 0", "'road.vehicles' is 0: it must be at least 1 and at most 100000"),
        ("[road]\nvehicles = true", "'road.vehicles' is True"),
        ("[road]\nspeed_mps = [9, 3]", "'road.speed_mps' is \\[9, 3\\]: .* 0 <= low <= high <= 150"),
        ("[road]\nlength_m = 1010", "whole number"),
        ("[profile]\ncpu_ghz = nan", "'profile.cpu_ghz' is nan"),
        ("[profile.weights]\ndelay = 0\nenergy = 0\nrent = 0", "at least one weight"),
        ("extends = 'papr'", "did you mean 'paper'"),
        ("\n", "is empty"),
        ("format = 2", "scenario format 2"),
        ("[road\n", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_names_its_field_and_the_way_out(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_name_in_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="save it as UTF-8"):
        load('name = "Москва"', "cp1251")
