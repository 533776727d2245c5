"""Change the monitors and the protection in one place at a time, and see whether the tests notice.

    python -m tests.mutation [PART OF A PATH]

It exits with 1 unless the survivors are exactly those that `mutation.toml` explains. mutmut changes
only what is inside functions, and most of the protection is in constants and in the table's rows.
"""

import ast
import copy
import importlib.util
import multiprocessing
import os
import signal
import sys
import tomllib
from pathlib import Path

import pytest
from rich.progress import track

import gains.battery.losses  # noqa: F401, so that each forked run finds NumPy and pydantic loaded

ROOT = Path(__file__).parents[1]
CONTROL, TESTS = ROOT / "node" / "control", ROOT / "tests" / "node" / "control"
TARGETS = {
    CONTROL / "debounce.py": TESTS / "test_debounce.py",
    **{
        path: TESTS / folder
        for folder in ("diagnostics", "protection")
        for path in sorted((CONTROL / folder).glob("[a-z]*.py"))
    },
}
OPTIONS = "--noconftest --assert=plain -p no:cacheprovider -p no:terminal -c /dev/null"
ENDLESS_AFTER_S = 60


def both_ways(*pairs):
    return dict(pairs) | {b: a for a, b in pairs}


OPERATORS = both_ways(
    *((ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.And, ast.Or), (ast.BitOr, ast.BitAnd)),
    *((ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot)),
    (ast.In, ast.NotIn),
)
NAMES = both_ways(("min", "max"), ("any", "all"), ("PRESENT", "ABSENT"), ("SAMPLES", "SECONDS")) | {
    "abs": "float",
    "CANNOT_TELL": "ABSENT",
    "WARN": "DERATE",
    **dict.fromkeys(("DERATE", "STOP_CURRENT", "FALLBACK"), "WARN"),
    **dict.fromkeys(("LATCHED", "EITHER"), "Clears.BY_ITSELF"),
}


def changes(node):
    """What may stand in this node's place."""
    new = copy.copy(node)
    match node:
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield ast.Constant(2 * value or type(value)(1))
        case ast.Name(id=name, ctx=ast.Load()) if name in NAMES:
            yield ast.parse(NAMES[name], mode="eval").body
        case ast.UnaryOp(op=ast.Not() | ast.USub()):
            yield node.operand
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign() if type(node.op) in OPERATORS:
            new.op = OPERATORS[type(node.op)]()
            yield new
        case ast.Compare():
            for index, op in enumerate(node.ops):
                new.ops = [*node.ops[:index], OPERATORS[type(op)](), *node.ops[index + 1 :]]
                yield copy.copy(new)
        case ast.Expr(value=ast.Call()) | ast.Delete():
            yield ast.Pass()


def places(node):
    """Each node that is no annotation, with the means to replace it."""
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns"):
            continue
        for index, child in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(child, ast.AST):
                if index is None:
                    yield child, lambda new, field=field: setattr(node, field, new)
                else:
                    yield child, lambda new, value=value, index=index: value.__setitem__(index, new)
                yield from places(child)


def mutants(path):
    """Each one's name, which outlasts a move of its line, and its source."""
    tree, lines = ast.parse(source := path.read_text()), source.splitlines()
    for node, put in list(places(tree)):
        for new in changes(node):
            put(new)
            mutated = ast.unparse(ast.fix_missing_locations(tree))
            put(node)
            line = lines[node.lineno - 1].split("  #")[0].strip()
            yield f"{path.name}: {line} | {ast.unparse(node)} -> {ast.unparse(new)}", mutated


def survives(job):
    """In a process of its own."""
    path, source = job
    signal.signal(signal.SIGALRM, lambda *_: pytest.exit("it does not end", 1))
    signal.alarm(ENDLESS_AFTER_S)
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    sys.modules[name] = module = importlib.util.module_from_spec(importlib.util.find_spec(name))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except Exception:
        return False
    return pytest.main([*OPTIONS.split(), "-x", "--import-mode=importlib", str(TARGETS[path])]) == 0


def main(part=""):
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    paths = [path for path in TARGETS if part in str(path)]
    found = [(name, (path, source)) for path in paths for name, source in mutants(path)]
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        if not all(pool.map(survives, [(path, path.read_text()) for path in paths], 1)):
            return "The tests fail with no change made."
        results = pool.imap(survives, [job for _, job in found])
        results = list(track(results, "Mutants", len(found), auto_refresh=False, transient=True))
    survivors = {name for (name, _), survived in zip(found, results, strict=True) if survived}
    reasons = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())["survivor"]
    names = tuple(f"{path.name}:" for path in paths)
    explained = {name for each in reasons for name in each["mutants"] if name.startswith(names)}
    for title, names in (
        ("Survived", survivors - explained),
        ("Is no survivor", explained - survivors),
    ):
        for name in sorted(names):
            print(f"{title}: {name}")
    print(f"{results.count(False)} of {len(found)} mutants were killed.")
    return int(survivors != explained)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
