"""The signatures between folders name their types. import-linter checks the imports themselves."""

import ast
from pathlib import Path

import hatrix as hx

ROOT = Path(hx.__file__).parent
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def is_any(annotation):
    """Return whether the type is `Any` or a union with it. `Model[Any]` is neither."""
    if isinstance(annotation, ast.BinOp):
        return is_any(annotation.left) or is_any(annotation.right)
    return annotation is not None and ast.unparse(annotation) in ("Any", "typing.Any", "'Any'")


def has_any(function):
    arguments = [node for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    return any(map(is_any, [function.returns, *(x.annotation for x in arguments)]))


def functions(nodes):
    return [node for node in nodes if isinstance(node, ast.FunctionDef)]


def test_functions_that_another_folder_imports_have_no_any():
    imported = {
        (module, alias.name)
        for importer, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("hatrix.")
        if (module := tuple(node.module.split(".")[1:]))[0] != importer[0]
        for alias in node.names
    }
    checked = {
        f"{'.'.join(module)}.{function.name}": has_any(function)
        for module, tree in TREES.items()
        for function in functions(tree.body)
        if (module, function.name) in imported and function.name not in hx.__all__
    }
    assert "_reading.read_sample" in checked
    assert [name for name, is_loose in checked.items() if is_loose] == []


def test_the_hooks_of_the_model_protocol_have_no_any():
    hooks = {
        function.name
        for name in ("base", "fit")
        for function in functions(ast.walk(TREES["_inference", name]))
        if function.name.startswith("_") and not function.name.startswith("__")
    }
    assert "_new_rows" in hooks
    loose = [
        f"{'.'.join(module)}.{function.name}"
        for module, tree in TREES.items()
        for function in functions(ast.walk(tree))
        if function.name in hooks and has_any(function)
    ]
    assert loose == []
