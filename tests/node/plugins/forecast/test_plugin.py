"""The forecast plugin, on synthetic homes."""

import json
import threading
from array import array
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from deltagrid.files.community import load_community
from deltagrid.files.scenario import load_scenario
from deltagrid.iec61850.binding import Client, Tls
from deltagrid.iec61850.site_model import domain
from deltagrid.lab.options import narrowed
from deltagrid.lab.plugins import LabPlugins
from deltagrid.lab.testbed import open_testbed
from deltagrid.model.sun import Site, sun_at
from deltagrid.plugins import Context, History, Series, View
from deltagrid.plugins.forecast import plant
from deltagrid.plugins.forecast.plugin import ForecastPlugin
from deltagrid.plugins.forecast.storage import load_arrays
from deltagrid.plugins.forecast.weather import parse_open_meteo
from deltagrid.plugins.registry import choose
from tests.components import wait_until
from tests.mosquitto import mosquitto  # noqa: F401
from tests.neighbourhood import COMMUNITY, Neighbourhood
from tests.runs import between, read_csv, simulate, write_community

PLACE = "latitude = 40.5\nlongitude = -3.4\n"
SITE = Site(40.5, -3.4)
START_S = 1_780_272_000  # 2026-06-01, 00:00 UTC
HOMES = {"sun": (between(10, 16, 2), 0.3), "flat": (0, 0.5)}


def placed(folder, homes=HOMES, **options):
    path = write_community(folder, homes, **options)
    path.write_text(PLACE + path.read_text())
    return path


def sky_w_m2(hours):
    """By the quarter of an hour; each day has its own cloudiness."""
    clearness = np.random.default_rng(1).uniform(0.3, 1, 100)
    quarters = np.arange(hours * 4)
    return (
        sun_at(SITE, START_S + (quarters + 0.5) * 900.0).clear_sky_w_m2 * clearness[quarters // 96]
    )


def open_meteo_answer(hours):
    means = sky_w_m2(hours).reshape(-1, 4).mean(axis=1)
    times_s = [START_S + 3600 * hour for hour in range(hours + 1)]
    hourly = {
        "time": times_s,
        "shortwave_radiation": [None, *means],
        "temperature_2m": [20] * len(times_s),
    }
    return json.dumps({"hourly": hourly}).encode()


def view(hours, messages=None):
    pv_w = array("f", 4 * sky_w_m2(int(hours) + 1)[: round(hours * 4)])
    history = History(
        START_S, 900, pv_w, array("f", [400] * len(pv_w)), array("f", [0] * len(pv_w))
    )
    return View(START_S + hours * 3600, history, [], [], None, {}, {}, messages or {})


def start(folder, **settings):
    community = load_community(placed(folder))
    context = Context(community, community.members[0], folder)
    return ForecastPlugin(ForecastPlugin.Settings(**settings), context)


def named(outputs):
    return {series.name: series for series in outputs.series}


@pytest.fixture
def weather_server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.queries.append(parse_qs(urlsplit(self.path).query))
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(open_meteo_answer(43 * 24))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.queries, server.status = [], 200
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_radiation_belongs_to_the_hour_before_its_time():
    table = {"time": [0, 3600, 7200], "shortwave_radiation": [1, 2, 3], "cloud_cover": [0, 50, 100]}
    hourly = parse_open_meteo(json.dumps({"hourly": table}).encode())
    assert hourly == {"ghi": {0: 2, 1: 3}, "cloud_cover": {0: 0.25, 1: 0.75}}


@pytest.mark.slow
def test_weather_is_used_and_its_loss_is_said(tmp_path, weather_server, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    weather_server.status, hours = 503, 40 * 24
    url = f"http://127.0.0.1:{weather_server.server_port}/v1/forecast"
    truth_w = 4 * sky_w_m2(hours + 24).reshape(-1, 4).mean(axis=1)[hours:]
    blind = named(start(tmp_path / "a", open_meteo=True, open_meteo_url=url).step(view(hours)))[
        "pv"
    ]
    assert "no new weather: Open-Meteo does not answer" in blind.note
    weather_server.status = 200
    told = named(start(tmp_path / "b", open_meteo=True, open_meteo_url=url).step(view(hours)))["pv"]
    assert told.note == "default"
    blind_w, told_w = (np.abs(each.values[:24] - truth_w).mean() for each in (blind, told))
    assert told_w < blind_w / 2
    assert weather_server.queries[0]["latitude"] == ["40.5"]


def test_weather_from_a_file_or_a_message_gives_the_same_first_forecast(tmp_path):
    means = sky_w_m2(72).reshape(-1, 4).mean(axis=1)
    rows = [f"{START_S + 3600 * hour},{ghi}" for hour, ghi in enumerate(means)]
    (tmp_path / "weather.csv").write_text("\n".join(["time,forecast_ghi", *rows]))
    filed = start(tmp_path / "a", weather_file=tmp_path / "weather.csv").step(view(0))
    sent = start(tmp_path / "b", weather_topic="w").step(view(0, {"w": open_meteo_answer(72)}))
    assert named(filed)["pv"].values == named(sent)["pv"].values
    assert named(filed)["pv"].values == pytest.approx(8.5 * means[:36], abs=0.1)
    assert named(filed)["pv"].note.startswith("nameplate, in place of default")
    assert named(filed)["demand"].note == "no forecast: recent-mean: no hour has been metered yet"


def test_models_survive_a_restart_and_are_retrained_at_night(tmp_path):
    def fitted_hour():
        return (load_arrays(tmp_path / "demand.npz")["default:fitted_s"] - START_S) / 3600

    noon = 45 * 24 + 10
    first = named(start(tmp_path).step(view(noon)))
    assert named(start(tmp_path).step(view(noon)))["demand"] == first["demand"]
    restarted = start(tmp_path)
    restarted.step(view(noon + 11))
    assert fitted_hour() == noon
    restarted.step(view(noon + 14))  # 02:00 in Madrid
    assert fitted_hour() == noon + 14
    (tmp_path / "demand.npz").write_bytes(b"torn by a power cut")
    assert named(start(tmp_path).step(view(noon)))["demand"] == first["demand"]


def test_a_sensor_gives_irradiance_forecasts_and_pv_from_them(tmp_path):
    plugin, sky = start(tmp_path, irradiance_topic="sun"), sky_w_m2(36)
    for quarter in range(24, 47):
        series = named(plugin.step(view(quarter / 4, {"sun": b"%f" % sky[quarter - 1]})))
    assert series["irradiance_soon"].values[:4] == pytest.approx(sky[46:50], rel=0.1)
    assert series["pv_soon"].values[0] == pytest.approx(9 * sky[46], rel=0.2)


@pytest.mark.parametrize(("together", "half_width_w"), [(True, 2 * 128), (False, 2**0.5 * 128)])
def test_the_plants_interval_follows_how_the_homes_errors_go_together(together, half_width_w):
    past, ahead = range(2400), range(2400, 2424)
    errors = np.random.default_rng(1).normal(0, 100, (2, len(past)))

    def shared(misses):
        return [
            Series(plant.NET, "W", 2400 * 3600, 3600, (500,) * 24, (0,) * 24, (999,) * 24),
            Series(plant.ERRORS, "", 0, 3600, tuple(misses)),
            Series(plant.ERRORS_KNOWN, "", 0, 3600, (1,) * len(past)),
        ]

    members = {"a": shared(errors[0]), "b": shared(errors[0 if together else 1]), "away": []}
    summed = plant.plant_forecast(members, ahead, past, 0.8)
    assert (summed.values, summed.note) == ((1000,) * 24, "2 of 3 homes; without away")
    assert np.mean(np.subtract(summed.upper, summed.lower)) / 2 == pytest.approx(
        half_width_w, rel=0.07
    )


@pytest.mark.slow
def test_a_different_future_moves_no_earlier_forecast(tmp_path):
    def rows(name, later_kw):
        homes = HOMES | {"flat": (0, lambda time: later_kw if time.day == 16 else 0.5)}
        path = placed(tmp_path / name / "in", homes, days=3, market="slot_seconds = 900")
        assert simulate(path, tmp_path / name, "--plugin", "forecast")["plugin_problems"] == []
        return read_csv(tmp_path / name / "series.csv")

    calm, busy = rows("calm", 0.5), rows("busy", 3)
    pairs = list(zip(calm, busy, strict=True))
    assert all(a == b for a, b in pairs if a["time"] <= "2026-06-16T00:00:00+02:00")
    assert any(a != b for a, b in pairs)
    noon = [r for r in calm if r["series"] == "plant" and r["time"].startswith("2026-06-16T13")]
    assert [float(row["value"]) for row in noon] == pytest.approx([1200, 1200], rel=0.15)


def test_the_plants_forecast_is_summed_and_served_over_mms(tmp_path):
    path = placed(tmp_path, {"a": (0, 0.3), "b": (0, 0.5)})
    scenario = narrowed(load_scenario(path), None, "03:00", None)
    with (
        LabPlugins(choose({"forecast": {}}, path)) as plugins,
        open_testbed(scenario, path, tmp_path / "ledger", plugins=plugins) as testbed,
    ):
        plugins.check(scenario)
        testbed.run(lambda: None)
        assert plugins.problems == []
        reader = testbed.nodes["b"]
        peer = reader.peers["a"]
        own = reader.credentials.identity
        tls = Tls(own.certificate_pem, own.key_pem, {"a": peer.certificate_pem})
        with Client(peer.address, tls=tls) as client:
            values_w = client.read(f"{domain('a')}/SerGGIO1.PlntW.val", "MX")
            steps = client.read(f"{domain('a')}/SerGGIO1.PlntW.numPts", "MX")
    assert steps >= 35
    assert values_w[0] == pytest.approx(-800, abs=1)


def test_a_node_shows_its_forecasts_on_mqtt_and_its_page(tmp_path, mosquitto):  # noqa: F811
    community = PLACE + COMMUNITY.replace('id = "sun"', 'id = "sun"\npv_kw = 4')
    with Neighbourhood(tmp_path, community=community) as street:
        mqtt = {"address": str(mosquitto.address)}
        street.edit("sun", lambda node: node.update(plugin={"forecast": {}}, mqtt=mqtt))
        received = []
        mosquitto.broker().subscribe(
            "deltagrid/sun/series/pv", lambda *message: received.append(message)
        )
        street.start("sun")
        assert len(json.loads(wait_until(lambda: received, 120)[0][0])["values"]) == 36
        wait_until(lambda: "nameplate, in place of default" in street.get("sun", "/home/0")[1])
