import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def depths():
    section = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("## ")[1]
    rows = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_only_down_the_documented_layers():
    depth, upward = depths(), []
    for path in (ROOT / "opmd").rglob("*.py"):
        layer = path.relative_to(ROOT / "opmd").parts[0].removesuffix(".py")
        for package, part, *_ in ([*name, ""] for name in imports(path)):
            above = package == "opmd" and depth.get(part, 99) < depth.get(layer, -1)
            if above or package == "opmd_sim":
                upward.append((str(path), package, part))
        assert layer in depth or layer.startswith("__")
    assert upward == []


def test_the_simulators_have_their_own_geometry():
    for path in (ROOT / "simulators").rglob("*.py"):
        assert ["opmd", "sky"] not in [name[:2] for name in imports(path)], path
