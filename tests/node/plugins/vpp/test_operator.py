"""An outside operator and real node processes, in real time."""

import pytest

from deltagrid.iec61850.binding import Iec61850Error
from deltagrid.iec61850.operator import Operator
from deltagrid.service.credentials import read_identity, read_peers
from tests.components import wait_until
from tests.neighbourhood import COMMUNITY, Neighbourhood
from tests.runs import deltagrid

BATTERY = "battery = {{ capacity_kwh = 50, power_kw = 5, soc = 0.5, response_seconds = 1 }}"


@pytest.mark.slow
def test_an_operator_reads_the_plant_sets_it_and_releases_it(tmp_path):
    keys, cards = tmp_path / "operator", tmp_path / "net" / "cards"
    onlooker = tmp_path / "onlooker"
    assert [deltagrid("plant", "keys", folder).code for folder in (keys, onlooker)] == [0, 0]

    def plant(command, *options, home="sun"):
        return deltagrid("plant", command, cards / f"{home}.json", "--keys", keys, *options)

    def shown(key):
        return ran.json[key] if (ran := plant("read", "--json")).code == 0 else None

    def is_delivered():
        # Both in one reading: while the homes start up, the export can pass 2.5 kW by chance.
        ran = plant("read", "--json")
        found = (ran.json["set_point_w"], ran.json["export_w"]) if ran.code == 0 else None
        return found == (2500, pytest.approx(2500, rel=0.05))

    def admit(node):
        operators = {"grid": keys / "aggregator.pem", "onlooker": onlooker / "aggregator.pem"}
        node["aggregator"]["operators"] = {name: str(path) for name, path in operators.items()}
        node["aggregator"]["dispatchers"] = ["grid"]
        node["plugin"] = {"vpp": {}}

    with Neighbourhood(tmp_path, community=f"{COMMUNITY}{BATTERY}\n") as street:
        for name in street.houses:
            street.edit(name, admit)
        street.start(*street.houses)
        wait_until(lambda: (shown("most_export_w") or 0) > 3000, 90)
        assert plant("set", "--export-kw", 2.5, home="flat").code == 1  # not the steward
        for folder in (onlooker, street.config("flat").settings.keys):
            reader = Operator(read_identity(folder), "sun", read_peers(cards)["sun"])
            assert reader.read()["offer_curve"]
            with pytest.raises(Iec61850Error, match="denied"):
                reader.send(2500, 60)
            with pytest.raises(Iec61850Error, match="authority"):
                reader.release()

        wait_until(lambda: "plant_position" in street.get("sun", "/home")[1], 90)  # it has a price
        assert plant("set", "--export-kw", 2.5, "--minutes", 5).code == 0
        wait_until(is_delivered, 60)
        assert "Set-point" in wait_until(
            lambda: "Set-point" in (p := street.get("sun", "/plant")[1]) and p
        )
        assert plant("release").code == 0
        wait_until(lambda: abs(shown("export_w") or 9999) < 500, 60)
