"""What diffusion gives beside a line and a sphere (Carslaw & Jaeger 1959)."""

ALPHA, D, REST = 0.2, 1.96 / 1.6**2, 4.6  # share, µm²/ms and mM
TIMES = [1, 10, 100, 1000]  # ms
# µM at those times, beside a surface that gives off 0.001 mM µm/ms: from the inverse transforms of
# K0(xa)/(αD·x·K1(xa)) and 1/(αD·(x + 1/a)), with x = √(s/D).
LINE, SPHERE = [3.576, 6.978, 10.68, 14.43], [5.156, 14.99, 31.04, 44.03]

# K out and as much Na in: 0.0166 mM µm in each spike, shaped t·e^(−t/0.25), at 100 Hz from 1 ms.
SPIKES = """
NEURON { SUFFIX spikes  USEION k WRITE ik  USEION na WRITE ina }
ASSIGNED { ik ina }
BREAKPOINT {
    LOCAL since
    since = fmod(t - 1, 10)
    ik = 0
    if (t > 1) { ik = 9.648533*0.0166*since*exp(-since/0.25)/0.0625 }
    ina = -ik
}
"""
