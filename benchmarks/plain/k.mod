TITLE Mossy fiber K channel, as a plain NEURON model would have it

NEURON {
    SUFFIX plain_k
    USEION k READ ek WRITE ik
    RANGE gbar, g
}
PARAMETER { gbar = 0.036 (S/cm2) }
ASSIGNED { v ek ik g ninf ntau qinf qtau }
STATE { n q }

INITIAL {
    rates(v)
    n = ninf
    q = qinf
}

BREAKPOINT {
    SOLVE states METHOD cnexp
    g = gbar*n*n*n*n*q
    ik = g*(v - ek)
}

DERIVATIVE states {
    rates(v)
    n' = (ninf - n)/ntau
    q' = (qinf - q)/qtau
}

PROCEDURE rates(vm) {
    LOCAL a, b
    TABLE ninf, ntau, qinf, qtau FROM -100 TO 100 WITH 200
    if (fabs(vm + 55) < 1e-6) {
        a = 0.1
    } else {
        a = 0.01*(vm + 55)/(1 - exp(-(vm + 55)/10))
    }
    b = 0.125*exp(-(vm + 65)/80)
    ntau = 1/(a + b)
    ninf = a*ntau
    a = 0.0000256077*exp(-vm/45.4217)
    b = 0.0330402/(1 + exp(-(vm + 45.6599)/2.30235))
    qtau = 1/(a + b)
    qinf = a*qtau
}
