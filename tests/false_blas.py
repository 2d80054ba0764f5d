"""A simulation of a BLAS that raises false floating-point errors, as Apple's Accelerate is reported to.

The operator `@` of NumPy's arrays cannot be patched. So `install` rewrites dsel's modules as they are imported: before
each product, NumPy's own `matmul` is made to report all three errors. It must be called before dsel is imported.
"""

import ast
import builtins
import contextlib
import math
import sys
import threading
from importlib.machinery import PathFinder, SourceFileLoader

import numpy as np

threads_with_products = set()  # their names


class _SetsTheFlags:
    """Sets the processor's flags when it is multiplied. No product of numbers would divide by zero."""

    def __mul__(self, other):
        with contextlib.suppress(ValueError):
            math.pow(0.0, -1.0)
        infinity = sys.float_info.max * 2
        return infinity - infinity


def raise_false_alarms(operand=None):
    threads_with_products.add(threading.current_thread().name)
    matrix = np.array([[_SetsTheFlags()]])
    np.matmul(matrix, matrix)
    return operand


class _Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.MatMult):
            node.right = _with_alarms(node.right)
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        if getattr(node.func, "attr", None) == "matmul":
            node.func = _with_alarms(node.func)
        return node


def _with_alarms(node):
    return ast.Call(ast.Name("raise_false_alarms", ast.Load()), [node], [])


class _Loader(SourceFileLoader):
    def get_code(self, name):
        source = self.get_source(name)
        if " @ " not in source and "matmul" not in source:
            return super().get_code(name)
        tree = ast.fix_missing_locations(_Rewriter().visit(ast.parse(source)))
        return compile(tree, self.path, "exec")


class _Finder:
    def find_spec(self, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("dsel.") else None
        if spec is not None:
            spec.loader = _Loader(name, spec.origin)
        return spec


def install():
    builtins.raise_false_alarms = raise_false_alarms
    sys.meta_path.insert(0, _Finder())
