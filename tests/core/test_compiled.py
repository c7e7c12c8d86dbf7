import ast
from pathlib import Path

import bellroute


def names(*trees):
    return {part.id for tree in trees for part in ast.walk(tree) if isinstance(part, ast.Name)}


def test_no_kernel_uses_a_name_from_another_of_our_files():
    """Numba's cache watches only the kernel's own file, and would outlive a change in the other."""
    kernels, borrowed = 0, []
    for path in Path(bellroute.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        imports = (n for n in nodes if isinstance(n, ast.ImportFrom) and "bellroute" in n.module)
        ours = {each.asname or each.name for node in imports for each in node.names}
        # A constant that is worked out from such a name is compiled in just the same.
        for step in (node for node in nodes[0].body if isinstance(node, ast.Assign)):
            if names(step.value) & ours:
                ours |= names(*step.targets)
        for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
            if any("kernel" in ast.unparse(each) for each in function.decorator_list):
                kernels += 1
                used = names(*function.body)
                borrowed += [(path.name, function.name, name) for name in used & ours]
    assert kernels > 5 and borrowed == []
