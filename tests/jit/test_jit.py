"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, for debuggers and coverage."""

import json

import numpy as np
import pytest
from helpers import DATA, ROOT, python

SCRIPT = f"""
import json, sys, warnings, awkward as ak, numpy as np, zvertex
sys.path.insert(0, {str(ROOT / "tests")!r})
from hostile import hostile_events
from zvertex._finders.registry import all_methods
warnings.filterwarnings("error", category=RuntimeWarning, module="zvertex._kernels")
events = zvertex.read({str(DATA / "ttbar_mu20.root")!r})[:3]
real, hostile = (events.z, events.pt, events.z_err), hostile_events()
runs = [(method.name, {{}}) for method in all_methods()]
runs.append(("fsmw", {{"rule": "count", "power": 2.5}}))
found = {{
    f"{{method}} {{settings}}": [
        z
        for columns in (real, hostile)
        for z in zvertex.find(*columns, method=method, config={{method: settings}}).z.tolist()
    ]
    for method, settings in runs
}}
z, pt = (ak.to_numpy(column[0]) for column in real[:2])
found["one event"] = [zvertex.fsmw(z, pt), *zvertex.compile_finder()(z, pt)]
print(json.dumps(found))
"""


@pytest.mark.recompiles
def test_every_method_gives_the_same_results():
    plain = json.loads(python("-c", SCRIPT, NUMBA_DISABLE_JIT="1").stdout)
    compiled = json.loads(python("-c", SCRIPT).stdout)
    assert plain.keys() == compiled.keys()
    for name, expected in compiled.items():
        # That one computes in float32, where numpy cannot fuse a product with a sum.
        tolerance = 1e-4 if name.startswith("multivertex") else 1e-12
        np.testing.assert_allclose(plain[name], expected, rtol=1e-9, atol=tolerance, err_msg=name)


def test_a_kernels_copy_within_another_never_answers_for_it():
    """The copy takes its arguments in another way, so a call by address would crash in it."""
    code = """
import numpy as np, zvertex
z, pt = np.array([1.0, 1.1, 9.0]), np.ones(3)
zvertex.fsmw(z[None], pt[None])
for _ in range(600):
    looped = zvertex.fsmw(z, pt)
print(looped, zvertex.compile_finder("fsmw")(z, pt).z)
"""
    assert python("-c", code, NUMBA_CACHE_DIR="cache").stdout == "1.05 1.05\n"
