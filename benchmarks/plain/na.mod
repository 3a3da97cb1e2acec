TITLE Mossy fiber Na channel, as a plain NEURON model would have it

NEURON {
    SUFFIX plain_na
    USEION na READ ena WRITE ina
    RANGE gbar, g
}
PARAMETER { gbar = 0.05 (S/cm2) }
ASSIGNED { v ena ina g minf mtau hinf htau }
STATE { m h }

INITIAL {
    rates(v)
    m = minf
    h = hinf
}

BREAKPOINT {
    SOLVE states METHOD cnexp
    g = gbar*m*m*m*h
    ina = g*(v - ena)
}

DERIVATIVE states {
    rates(v)
    m' = (minf - m)/mtau
    h' = (hinf - h)/htau
}

PROCEDURE rates(vm) {
    LOCAL u, a, b
    TABLE minf, mtau, hinf, htau FROM -100 TO 100 WITH 200
    u = vm - 12
    a = 93.8285*(u - 105.023)/(1 - exp(-(u - 105.023)/17.7094))
    b = 0.168396*exp(-u/23.2707)
    mtau = 1/(a + b)
    minf = a*mtau
    a = 0.000353747*exp(-u/18.706)
    b = 6.62694/(1 + exp(-(u + 17.6769)/13.3097))
    htau = 1/(a + b)
    hinf = a*htau
}
