"""Controls over MMS, in each control model."""

import pytest

from deltagrid.iec61850.binding import (
    AddCause,
    Iec61850Error,
)
from deltagrid_network.addresses import LOOPBACK
from tests.node.iec61850.sample_ied import refuse


@pytest.mark.parametrize("ctl_model", range(1, 5))
def test_each_control_model_operates_and_tells_of_failure(server, client, ctl_model):
    control = f"TestLD/GGIO1.Set{ctl_model}"

    def follow(value, _):
        server.update({f"{control}.mxVal.f": value})

    blocked = AddCause.BLOCKED_BY_PROCESS
    for value, (handler, check, cause) in enumerate(
        (
            (refuse(blocked), None, blocked),
            (follow, refuse(AddCause.STEP_LIMIT), AddCause.STEP_LIMIT),
            (lambda *_: 1 / 0, None, AddCause.UNKNOWN),
        )
    ):
        server.on_control(control, handler, check=check)
        with pytest.raises(Iec61850Error) as failure:
            client.operate(control, 99)
        assert failure.value.add_cause == cause
        server.on_control(control, follow)
        client.operate(control, value)
        assert client.read(f"{control}.mxVal.f", "MX") == value


def test_a_switch_is_commanded_with_a_boolean(server, client):
    commands = []
    server.on_control(
        "TestLD/GGIO1.Pos", lambda value, caller: commands.append((value, caller.host))
    )
    client.operate("TestLD/GGIO1.Pos", True)
    assert commands == [(True, LOOPBACK)]
