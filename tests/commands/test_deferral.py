import subprocess
import sys

CODE = """
import sys
from vbmi_cli.commands.deferral import defer_unused_numpy
defer_unused_numpy()
import numpy as np, scipy.linalg, scipy.special
assert "numpy.f2py.crackfortran" not in sys.modules
from numpy.polynomial.hermite import hermgauss
np.testing.assert_allclose(hermgauss(3)[1].sum(), np.pi**0.5)
"""


def test_deferred_parts_of_numpy_load_only_when_used():
    subprocess.run([sys.executable, "-c", CODE], check=True)
