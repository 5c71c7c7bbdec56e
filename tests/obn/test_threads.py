import sys
from pathlib import Path

import numpy as np
import pytest
from support import shell, small_carpet, snr

SCRIPT = """
import numpy as np, torch, obnshear
for threads in (3, 1):
    torch.set_num_threads(threads)
    node = dict(np.load("node.npz"))
    result = obnshear.subtract(node.pop("z"), dt=0.004, settings=obnshear.SubtractSettings(length=0.6), **node)
    assert torch.get_num_threads() == threads and "mask is applied at 100%" in result.report
    np.save(str(threads), result.noise)
"""


@pytest.mark.slow
def test_a_node_does_not_depend_on_the_threads_that_the_caller_sets():
    node = small_carpet(physics="born", fmax=35.0, depth=200.0, geophone=10.0, dip=14.0)
    np.savez("node.npz", **{name: node[name] for name in ("z", "x", "y", "p", "sx", "sy")})
    Path("clean.py").write_text(SCRIPT)
    shell(f"{sys.executable} clean.py")
    assert snr(np.load("1.npy"), np.load("3.npy")) > 40
