import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2] / "chaincode"
PACKAGE = ROOT / "deltagrid_chaincode"


def test_the_generated_records_are_in_step_with_their_definition(tmp_path):
    options = [f"-I{ROOT}", f"--python_out={tmp_path}", f"--pyi_out={tmp_path}"]
    command = [sys.executable, "-m", "grpc_tools.protoc", *options, PACKAGE / "records.proto"]
    subprocess.run(command, check=True)
    for name in ("records_pb2.py", "records_pb2.pyi"):
        fresh = (tmp_path / PACKAGE.name / name).read_text()
        assert (PACKAGE / name).read_text() == fresh, "run `make records`"


def float_lines(source):
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if (isinstance(node, ast.Constant) and isinstance(node.value, float | complex))
        or (isinstance(node, ast.Name) and node.id in {"float", "complex"})
        or (isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.Div))
    ]


def test_the_search_for_floats_finds_literals_conversions_and_division():
    assert sorted(float_lines("a = 0.5\nb = float(a)\nc = a / b\nc /= 2\nc //= 2")) == [1, 2, 3, 4]


def contract_modules():
    """Those that transactions and queries run. Code that talks to a peer may keep time."""
    found, unread = set(), ["contract", "queries"]
    while unread:
        if (name := unread.pop()) not in found:
            found.add(name)
            for node in ast.walk(ast.parse((PACKAGE / f"{name}.py").read_text())):
                if isinstance(node, ast.ImportFrom) and node.level:
                    unread += [node.module] if node.module else [item.name for item in node.names]
    return sorted(found)


@pytest.mark.parametrize("module", contract_modules())
def test_the_contract_uses_no_float(module):
    assert float_lines((PACKAGE / f"{module}.py").read_text()) == []


def test_no_record_has_a_float_field():
    lines = (PACKAGE / "records.proto").read_text().splitlines()
    assert not {word for line in lines for word in line.split("//")[0].split()} & {
        "float",
        "double",
    }
