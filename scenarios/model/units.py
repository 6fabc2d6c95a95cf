"""Aviation's units in terms of each other, from SciPy's constants."""

from scipy.constants import foot, g, knot, nautical_mile

M_PER_FT: float = round(foot, 4)  # twelve of SciPy's inches are out in the last digit
M_PER_NM: float = nautical_mile
M_S_PER_KT: float = knot
FT_PER_NM = M_PER_NM / M_PER_FT
GRAVITY_M_S2: float = g
