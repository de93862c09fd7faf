"""Rules of the source tree that the import contracts of pyproject.toml cannot state."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
    for base, pattern in ((ROOT, "eegkit/**/*.py"), (ROOT / "plugins", "**/*.py"))
    for path in base.glob(pattern)
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imports(tree):
    """(module, name) of each import, also within functions and for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_modules_import_each_other_in_a_circle():
    def target(module, name):
        return f"{module}.{name}" if name == "_kernels" or f"{module}.{name}" in FILES else module

    graph = {own: {target(*each) for each in imports(tree)} - {own} for own, tree in TREES.items()}
    assert "eegkit._core.store" in graph["eegkit._core.registry"]
    TopologicalSorter(graph).prepare()


def test_no_module_uses_what_is_private_to_another():
    faults = []
    for own, tree in TREES.items():
        nodes = list(ast.walk(tree))
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
        defined |= {node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls")}
        faults += [
            (own, node.attr) for node in attributes if node.attr not in {*defined, "_exit", "_fields", "_replace"}
        ]
        faults += [
            (own, name)
            for module, name in imports(tree)
            if is_private(name) and not (name == "_kernels" and own.startswith(module))
        ]
    assert faults == []


def test_the_shared_numerics_import_only_each_other():
    used = {module for own, tree in TREES.items() if own.startswith("eegkit.dsp") for module, _ in imports(tree)}
    assert {module.startswith("eegkit.dsp") for module in used if module.startswith("eegkit")} == {True}


def test_the_report_names_no_method():
    import eegkit

    trees = [tree for own, tree in TREES.items() if own.startswith("eegkit_viewer.report")]
    texts = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert "Overview" in texts
    assert texts.isdisjoint([*eegkit.Registry().names("method"), "QRS", "transient"])
