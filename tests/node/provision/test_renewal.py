"""Renewal over the years, with no one watching."""

import datetime as dt
import os
import shutil
import time
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from deltagrid.provision import renewal
from deltagrid.provision.home import make_home, read_card
from deltagrid_network.fabric.home import FabricHome, Placement
from deltagrid_network.fabric.identities import read_key
from deltagrid_network.fabric.lifetimes import (
    RenewalRecord,
    read_lifetimes,
    renewable_files,
    warning_days,
)
from deltagrid_network.keys import key_pem
from deltagrid_network.public_files import write_public
from tests.clocks import DAY_S, issuing_in
from tests.node.provision.commands import network, refusal


def new_home(folder, days=1825):
    ports = {"peer_port": 1, "chaincode_port": 2, "orderer_port": 3, "orderer_admin_port": 4}
    make_home(folder, "a", Placement("a", certificate_days=days, **ports), 5)
    return FabricHome(folder / "fabric")


def timer(home):
    return renewal.renew(home.folder.parent, None, None)


def renewable(home):
    return [dates for file, dates in read_lifetimes(home).items() if file in renewable_files(home)]


def are_valid(home, time_s):
    authority = read_lifetimes(home)["ca.pem"]
    return all(
        authority.from_s <= each.from_s <= time_s < each.until_s <= authority.until_s
        for each in renewable(home)
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("days", "step_days", "renewals"), [(1825, 29, 1), (3, 0.4, 5)])
def test_a_timer_renews_before_any_warning_and_no_more_often(tmp_path, days, step_days, renewals):
    home = new_home(tmp_path, days)
    timer(home)
    count = 0
    for step in range(45, 66) if days > 90 else range(1, 22):
        with issuing_in(step * step_days) as time_s:
            assert min(d.until_s for d in renewable(home)) - time_s > warning_days(home) * DAY_S
            count += timer(home) == ["fabric"]
    assert count == renewals


def test_a_run_with_nothing_due_writes_nothing(tmp_path):
    home = new_home(tmp_path)
    assert network("renew", tmp_path) == {"changed": False, "renewed": [], "restart": []}
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert not timer(home)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


@pytest.mark.parametrize("writes", range(10))
def test_a_renewal_that_stops_at_any_write_is_finished_by_the_next(tmp_path, monkeypatch, writes):
    with issuing_in(-400):
        home = new_home(tmp_path, 365)
    left, replace = iter(range(writes)), Path.replace

    def until_the_power_fails(draft, path):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return replace(draft, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", until_the_power_fails)
        timer(home)
    assert None not in read_lifetimes(home).values()
    timer(home)
    assert are_valid(home, time.time())
    for card in ("card.json", "cards/a.json"):
        assert read_card(tmp_path / card).organisation == home.organisation
    assert not list(tmp_path.rglob("*.new"))


def test_what_is_issued_under_a_clock_that_is_ahead_is_valid_today(tmp_path):
    with issuing_in(3000):
        home = new_home(tmp_path / "made")
    assert are_valid(home, time.time())
    home = new_home(tmp_path / "renewed")
    with issuing_in(3000):
        assert timer(home) == ["fabric"]
    assert are_valid(home, time.time())
    assert not timer(home)


def test_a_home_that_was_made_in_1970_heals(tmp_path):
    with issuing_in(-time.time() / DAY_S):
        home = new_home(tmp_path, 30)
    assert timer(home) == ["fabric"]
    assert are_valid(home, time.time())


@pytest.mark.parametrize("start_days", [400, -4000])
def test_an_earlier_versions_certificate_from_a_wrong_clock_heals(tmp_path, start_days):
    home = new_home(tmp_path)
    path = home.folder / "peer/tls.pem"
    old = x509.load_pem_x509_certificate(path.read_bytes())
    start = dt.datetime.now(dt.UTC) + dt.timedelta(start_days)
    dates = start, start + dt.timedelta(5000)
    draft = x509.CertificateBuilder(
        old.issuer, old.subject, old.public_key(), 1, *dates, list(old.extensions)
    )
    wrong = draft.sign(read_key(home.folder / "admin/ca.key"), hashes.SHA256())
    path.write_bytes(wrong.public_bytes(serialization.Encoding.PEM))
    assert timer(home) == ["fabric"]
    assert are_valid(home, time.time())
    assert read_lifetimes(home)["peer/tls.pem"].until_s >= dates[1].timestamp() - 2


@pytest.mark.parametrize("days", [-20_000, 12_000])
def test_a_clock_outside_the_authoritys_life_changes_nothing(tmp_path, days):
    new_home(tmp_path)
    before = contents(tmp_path)
    with issuing_in(days):
        assert "Check the clock" in refusal("renew", tmp_path, code=1)
    assert contents(tmp_path) == before


def test_no_certificate_outlives_its_authority_or_is_renewed_in_vain(tmp_path):
    home = new_home(tmp_path)
    with issuing_in(10_900) as time_s:
        assert timer(home) == ["fabric", "aggregator"]
        assert are_valid(home, time_s)
        assert not timer(home)
    assert len({dates.until_s for dates in read_lifetimes(home).values()}) == 1


def test_a_backup_that_is_restored_after_expiry_is_renewed(tmp_path):
    with issuing_in(-400):
        timer(new_home(tmp_path / "lost", 365))
    shutil.copytree(tmp_path / "lost", tmp_path / "restored")
    assert timer(home := FabricHome(tmp_path / "restored/fabric")) == ["fabric"]
    assert are_valid(home, time.time())


def test_a_damaged_or_missing_certificate_is_issued_again(tmp_path):
    home = new_home(tmp_path)
    for damage in (lambda path: path.write_bytes(b""), Path.unlink):
        damage(home.folder / "orderer/tls.pem")
        assert timer(home) == ["fabric"]
        assert are_valid(home, time.time())


def test_owners_and_modes_stay(tmp_path):
    home = new_home(tmp_path)
    owner = (1234, 1235) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    paths = [home.folder / file for file in renewable_files(home)]
    for path in paths:
        os.chown(path, *owner)
        path.chmod(0o640)
    assert renewal.renew(tmp_path, 9999, None) == ["fabric"]
    states = [path.stat() for path in paths]
    assert {(s.st_uid, s.st_gid, s.st_mode & 0o777) for s in states} == {(*owner, 0o640)}


def test_a_link_in_place_of_a_draft_is_not_followed(tmp_path):
    (other := tmp_path / "other").write_text("kept")
    (tmp_path / ".file.new").symlink_to(other)
    write_public(tmp_path / "file", "new")
    assert (other.read_text(), (tmp_path / "file").read_text()) == ("kept", "new")


@pytest.mark.parametrize("key", ["admin/ca.key", "orderer/tls.key"])
def test_a_lost_key_fails_at_once_and_is_recorded_until_it_is_back(tmp_path, key):
    home = new_home(tmp_path)
    kept = (home.folder / key).rename(tmp_path / "kept")
    assert f"{key}: is missing or damaged" in refusal("renew", tmp_path, code=1)
    assert key in RenewalRecord.read(home).failure
    kept.rename(home.folder / key)
    assert not timer(home)
    assert RenewalRecord.read(home).failure is None


def test_another_key_does_not_sign_for_the_authority(tmp_path):
    home = new_home(tmp_path)
    (home.folder / "admin/ca.key").write_bytes(key_pem(read_key(home.folder / "peer/tls.key")))
    assert "is not the key of ca.pem" in refusal("renew", tmp_path, "--within-days", 9999, code=1)
