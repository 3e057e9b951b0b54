import ast
from collections import defaultdict
from pathlib import Path

import scheduler


def test_no_two_classes_share_a_name():
    root, homes = Path(scheduler.__file__).parent, defaultdict(list)
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(root)))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
