"""Plant small faults in the mathematics, and count those that the notebooks' assertions catch.

Usage: mutate.py [PAGE ...], where a page is such as variance/inflation. The targets are the
functions in the index of theorems, and the models' densities. Each fault, or mutant, is run
against the assertions of the one notebook that defines the function. It needs `os.fork`.
"""

import ast
import gc
import io
import json
import os
import random
import re
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stdout
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

NBS = Path(__file__).parents[1].resolve() / "nbs"
SEED, PER_FUNCTION = 1, 6
MODELS = {
    "methods/affine_prior": ["ConditionNumber", "Hyperprior"],
    "methods/affine_term": ["wald_square"],
    "methods/outcomes": ["correlation_root", "Correlated"],
    "methods/spectral_variances": ["Residuals", "log_posterior", "noise_variances"],
    "model/area_terms": ["Leroux", "BYM2", "Evolving"],
    "model/families": ["Gaussian", "Inflatable", "Poisson", "Binomial", "NegativeBinomial"],
    "model/formula_terms": ["Independent"],
    "model/matern_term": ["Matern", "matern_correlation"],
    "model/measurements": ["StudentT", "Gamma"],
}
# A sampler with a fault in its tuning is still right, and plumbing is not mathematics.
NOT_TARGETS = {"Chain", "Cholesky", "nonspatial", "autocorrelation", "doubly_robust"}
NOT_TARGETS |= {"variogram", "krige"}  # which their chapter does not export
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
GUESSES = re.compile(
    r"start|guess|working|advice|\btexts?\b"
)  # where a search begins, and labels
# A fault in one of these changes a step on the way, and no result.
FREE_CHOICES = [
    "W / np.pi",  # any irrational mixture splits the matrix into the same blocks
    "8 + 6 * (high - low)",  # the degree of an interpolant that is accurate already
    "(reach) + 1e-12",  # a guard against rounding
    "np.exp(-log_kappa)",  # the direction of a search
    "ends = start",  # and how widely it looks
    "1e-9 * abs(errors).mean()",  # a guard against dividing by zero
    "np.arange(RAMPS + 1), self.dense",  # one more block, which is empty
]
NOISE = re.compile(r"normal\(|standard_t\(|^errors \*")  # its sign makes no difference


def targets() -> dict[str, set[str]]:
    """The functions and classes of each page."""
    found = defaultdict(set, {page: set(names) for page, names in MODELS.items()})
    index = (NBS / "reference" / "theorems.md").read_text("utf-8")
    for name, page in re.findall(r"\[`(\w+)`\]\(\.\./(\w+/\w+)\.ipynb\)", index):
        if name not in NOT_TARGETS:
            found[page].add(name)
    return dict(sorted(found.items()))


def functions(tree: ast.Module, names: set[str]) -> Iterator[tuple[str, ast.FunctionDef]]:
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name in names:
            yield node.name, node
        elif isinstance(node, ast.ClassDef) and node.name in names:
            for method in node.body:
                if isinstance(method, ast.FunctionDef) and not GUESSES.search(method.name):
                    yield f"{node.name}.{method.name}", method


def _is_number(value: object) -> bool:
    """One under a millionth only guards against rounding."""
    return isinstance(value, int | float) and abs(value) > 1e-6


def sites(node: ast.AST) -> Iterator[ast.AST]:
    """The arithmetic in a function, apart from its indices, options and input checks."""
    if isinstance(node, ast.Raise | ast.keyword | ast.arguments | ast.Compare | ast.JoinedStr):
        return
    if isinstance(node, ast.Assign) and GUESSES.search(ast.unparse(node.targets[0])):
        return
    if isinstance(node, ast.Expr) and ast.unparse(node).startswith("check_"):
        return
    if isinstance(node, ast.BinOp | ast.AugAssign):
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.value]
        noise = isinstance(node.op, ast.Add | ast.Sub) and NOISE.search(
            ast.unparse(operands[-1])
        )
        yield from [node] if type(node.op) in SWAPS and not noise else []
        yield from (x for x in operands if isinstance(x, ast.Constant) and _is_number(x.value))
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        yield from [] if isinstance(node.operand, ast.Constant) else [node]
    for child in (
        [node.value] if isinstance(node, ast.Subscript) else ast.iter_child_nodes(node)
    ):
        yield from sites(child)


def mutate(node: Any) -> None:
    if isinstance(node, ast.Constant):
        node.value *= 2
    else:
        node.op = ast.UAdd() if isinstance(node, ast.UnaryOp) else SWAPS[type(node.op)]()


def fingerprint(value: Any) -> list[float]:
    """A few numbers that change when a result does."""
    if isinstance(value, dict | tuple | list):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in fingerprint(part)]
    try:
        array = np.asarray(value.data if sparse.issparse(value) else value, float).ravel()
    except (TypeError, ValueError):
        return []
    return [np.nansum(array.clip(-1e30, 1e30) * np.cos(np.arange(len(array))))]


class Page:
    """A notebook and its module, whose targets record what they return."""

    def __init__(self, page: str, names: set[str]) -> None:
        cells = json.loads((NBS / f"{page}.ipynb").read_text("utf-8"))["cells"]
        texts = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        target = next(text.split()[-1] for text in texts if "default_exp" in text)
        self.module = import_module(f"spconfound_lit.{target}")
        self.names, self.source = names, Path(str(self.module.__file__)).read_text("utf-8")
        self.cells = [text for text in texts if not text.startswith("#|")]
        self.live = {
            f.__code__.co_qualname: f
            for f in gc.get_objects()
            if isinstance(f, FunctionType) and f.__code__.co_filename == self.module.__file__
        }
        self.seen: dict[str, list[float]] = defaultdict(list)
        vars(self.module)["_returned"] = self._returned
        self.namespace = vars(self.module) | {"__name__": "__main__"}
        self.install()

    def _returned(self, name: str, value: Any) -> Any:
        if len(self.seen[name]) < 100:
            self.seen[name] += fingerprint(value)
        return value

    def install(self, target: str = "", site: int = 0) -> str:
        """Put new code into the live functions, with one fault if a `target` is named."""
        tree, change = ast.parse(self.source), ""
        own = dict(functions(tree, self.names))
        if target:
            mutate(node := list(sites(own[target]))[site])
            change = f"line {node.lineno}, column {node.col_offset}: {ast.unparse(node)[:90]}"
        for name, function in own.items():
            for last in [node for node in ast.walk(function) if isinstance(node, ast.Return)]:
                arguments = [ast.Constant(name), last.value or ast.Constant(None)]
                last.value = ast.Call(ast.Name("_returned", ast.Load()), arguments, [])
            function.body[:0] = ast.parse(f"_returned({name!r}, ())").body
        codes = [compile(ast.fix_missing_locations(tree), str(self.module.__file__), "exec")]
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
            if code.co_qualname in own:
                self.live[code.co_qualname].__code__ = code
        return change

    def run(self, cell: int) -> tuple[dict[str, list[float]], float]:
        """What the targets returned in this cell, and its CPU seconds."""
        self.seen, began = defaultdict(list), time.process_time()
        exec(self.cells[cell], self.namespace)
        return self.seen, time.process_time() - began


def forked(work: Callable[[], Any], seconds: float = 0) -> Any:
    """The result from a copy of this process, or None if it failed or ran out of CPU time."""
    read, write = os.pipe()
    if not (child := os.fork()):
        try:
            signal.setitimer(signal.ITIMER_PROF, seconds)
            with os.fdopen(write, "w") as pipe:
                json.dump(work(), pipe)
        finally:
            os._exit(0)
    os.close(write)
    with os.fdopen(read) as pipe:
        text = pipe.read()
    os.waitpid(child, 0)
    return json.loads(text) if text else None


def same(first: dict[str, list[float]], second: dict[str, list[float]]) -> bool:
    return first.keys() == second.keys() and all(
        len(a) == len(second[name]) and np.allclose(a, second[name], 1e-6, 1e-9)
        for name, a in first.items()
    )


def trial(name: str, names: set[str]) -> list[tuple[str, str]]:
    """The verdict on each mutant of one page."""
    page, mutants, verdicts = Page(name, names), defaultdict(list), []
    baseline = forked(lambda: [*map(page.run, range(len(page.cells)))])
    for target, function in functions(ast.parse(page.source), names):
        count = len(list(sites(function)))
        chosen = random.Random(f"{SEED} {target}").sample(
            range(count), min(count, PER_FUNCTION)
        )
        used = [cell for cell, (seen, _) in enumerate(baseline) if target in seen]
        if used:
            # The assertions about a result may be in the cell after it.
            cells = range(used[0], min(used[-1] + 2, len(page.cells)))
            mutants[used[0]] += [(target, site, cells) for site in chosen]
        else:
            verdicts += [("survived", f"{target} is never called") for _ in chosen]

    def attempt(target: str, site: int, cells: range) -> tuple[str, str]:
        change = page.install(target, site)
        changed = [not same(page.run(cell)[0], baseline[cell][0]) for cell in cells]
        line = page.source.splitlines()[int(change.split()[1].rstrip(",")) - 1]
        matters = any(changed) and not any(choice in line for choice in FREE_CHOICES)
        return "survived" if matters else "harmless", f"{target}, {change}"

    for cell in range(max(mutants, default=-1) + 1):
        for mutant in mutants[cell]:
            limit = 5 + 3 * sum(baseline[i][1] for i in mutant[2])
            verdicts.append(forked(lambda m=mutant: attempt(*m), limit) or ("caught", ""))
        page.run(cell)
    return verdicts


def main(pages: list[str]) -> int:
    os.environ |= {"LOKY_MAX_CPU_COUNT": "1", "TQDM_DISABLE": "1"}
    plt.switch_backend("Agg")
    plt.show = lambda: plt.close("all")
    warnings.simplefilter("error")  # as in the tests
    import_module("spconfound_lit")
    report, total = sys.stdout, Counter[str]()
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        for page, names in targets().items():
            if page in pages or not pages:
                if (verdicts := forked(lambda p=page, n=names: trial(p, n))) is None:
                    raise SystemExit(f"{page} fails with no fault planted.")
                total += (counts := Counter(verdict for verdict, _ in verdicts))
                lines = sorted({f"    {v}: {text}" for v, text in verdicts if v != "caught"})
                print(f"{page}: {dict(counts)}", *lines, sep="\n", file=report, flush=True)
    print(f"In all: {dict(total)}", file=report)
    return int(total["survived"] > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
