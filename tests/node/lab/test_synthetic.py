import pytest

from deltagrid.files.scenario import load_scenario
from deltagrid.lab.synthetic import write_synthetic_community
from deltagrid.model.errors import InputError


def test_the_seed_decides_every_byte(tmp_path):
    def files(name, seed):
        folder = write_synthetic_community(tmp_path / name, seed=seed, members=3).parent
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    first = files("first", 1)
    assert first == files("again", 1)
    assert first["profiles.csv"] != files("other", 2)["profiles.csv"]


def test_it_is_labelled_and_has_the_size_asked_for(tmp_path):
    path = write_synthetic_community(tmp_path, members=12, days=2)
    scenario = load_scenario(path)
    members = scenario.community.members
    assert path.read_text().startswith("# Synthetic")
    assert scenario.community.simulation.synthetic
    assert [member.id for member in members] == [f"home{number:02}" for number in range(1, 13)]
    assert scenario.first_slot == scenario.slot_at("00:00")
    assert scenario.end_slot - scenario.first_slot == 2 * 1440
    assert sum(member.pv_kw > 0 for member in members) == 8
    assert sum(member.heater is not None for member in members) == 6
    assert any(member.heater and not member.pv_kw for member in members)


@pytest.mark.parametrize("seed", range(3))
def test_the_day_is_believable_and_has_energy_to_trade(tmp_path, seed):
    scenario = load_scenario(write_synthetic_community(tmp_path, seed=seed))
    balances = []
    for member in scenario.community.members:
        pv, demand = scenario.pv_milliwh[member.id], scenario.demand_milliwh[member.id]
        assert 3 < sum(demand) / 10**6 < 15
        assert 4 * member.pv_kw <= sum(pv) / 10**6 <= 7 * member.pv_kw
        assert not any(pv[: 6 * 60]) and not any(pv[22 * 60 :])
        balances.append([made - used for made, used in zip(pv, demand, strict=True)])
    matched_milliwh = sum(
        min(sum(max(net, 0) for net in slot), sum(max(-net, 0) for net in slot))
        for slot in zip(*balances, strict=True)
    )
    assert matched_milliwh > 5 * 10**6
    assert all(buy > sell for _, _, buy, sell in scenario.prices)
    dearest = max(scenario.prices, key=lambda price: price.buy_micro_per_kwh)
    assert scenario.slot_at("19:00") <= dearest.first_slot < scenario.slot_at("22:00")


@pytest.mark.parametrize("size", [{"members": 0}, {"members": 501}, {"days": 0}])
def test_impossible_sizes_are_refused(tmp_path, size):
    with pytest.raises(InputError):
        write_synthetic_community(tmp_path, **size)
