import ast
from pathlib import Path

import bdfault

PACKAGE = Path(__file__).parents[1] / "bdfault"
# Each part may import those before it, and itself.
ORDER = [
    "_version",
    "files",
    "printing",
    "joining",
    "core.numerics",
    "core.models",
    "core.estimators",
    "core.elements",
    "core.flight",
    "core.offline",
    "core",
    "logs",
    "blocks",
    "engines",
    "campaigns",
    "reports",
    "diagrams",
    "experiments",
    "risks",
    "sweeps",
    "",  # the package's own names
    "cli",
    "__main__",
]
FORBIDDEN = {"core": ("bdsim", "matplotlib", "bdfault.files"), "logs": ("bdsim", "matplotlib")}


def level(module):
    parts = module.split(".")[1:]
    return ORDER.index(next(name for name in (".".join(parts[:2]), "".join(parts[:1]), "") if name in ORDER))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for name in imports(path):
            upward = name.startswith("bdfault.") and level(name) > level(".".join(parts))
            if upward or name.startswith(FORBIDDEN.get(parts[1], ())):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert not wrong


def test_every_public_function_and_class_is_documented():
    for module in (bdfault, bdfault.blocks, bdfault.diagrams):
        things = [getattr(module, name) for name in module.__all__]
        assert [thing for thing in things if callable(thing) and not thing.__doc__] == []
