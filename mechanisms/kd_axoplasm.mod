TITLE The integral of the axoplasm's own potential, which drives the current along it

: Under `extracellular`, a mechanism with an ELECTRODE_CURRENT sees the potential of the axoplasm
: against ground as v, where any other sees that across the membrane. This one passes no current.

NEURON {
    THREADSAFE
    SUFFIX kd_axoplasm
    ELECTRODE_CURRENT i
    RANGE rest, q
}

UNITS {
    (mA) = (milliamp)
    (mV) = (millivolt)
}

PARAMETER {
    rest = 0 (mV)
}

ASSIGNED {
    v (mV)
    dt (ms)
    i (mA/cm2)
    q (mV ms)
}

INITIAL {
    q = 0
}

BREAKPOINT {
    SOLVE integrate
    i = 0
}

PROCEDURE integrate() {
    q = q + dt*(v - rest)
}
