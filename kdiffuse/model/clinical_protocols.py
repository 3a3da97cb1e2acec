"""The timing and strength of the clinical threshold-tracking protocols."""

import numpy as np

# Times are in ms, from onset to onset. Currents are in % of the control threshold.
TEST_WIDTH, BRIEF_WIDTH = 1.0, 0.1
WIDTHS = np.array([0.2, 0.4, 0.6, 0.8, 1.0])
INTERVALS = np.array([2, 2.5, 3.2, 4, 5, 6.3, 7.9, 10, 13, 18, 24, 32, 42, 56, 75, 100, 140, 200])
SUPRAMAXIMAL = 200.0  # the pulse that conditions the recovery cycle; assumed
POLARIZING, POLARIZED_FOR = np.array([40.0, -40.0]), 100.0
DELAYS = np.array(sorted([0, 1, 5, 10, 16, 20, 23, 99, *range(30, 201, 10)]), dtype=float)
CONDITIONING, CONDITIONED_FOR = np.arange(50.0, -101, -10), 200.0
