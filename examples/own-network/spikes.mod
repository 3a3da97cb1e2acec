TITLE Na and K channels for spikes, with the rates of Traub & Miles 1991

NEURON {
    SUFFIX spikes
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    RANGE g_na, g_k
}

PARAMETER {
    g_na = 0.1 (S/cm2)
    g_k = 0.03 (S/cm2)
    origin = -63 (mV) : from which the rates count the potential
}

ASSIGNED {
    v (mV) ena (mV) ek (mV)
    ina (mA/cm2) ik (mA/cm2)
    am (/ms) bm (/ms) ah (/ms) bh (/ms) an (/ms) bn (/ms)
}

STATE { m h n }

INITIAL {
    rates(v - origin)
    m = am/(am + bm)
    h = ah/(ah + bh)
    n = an/(an + bn)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = g_na*m*m*m*h*(v - ena)
    ik = g_k*n*n*n*n*(v - ek)
}

DERIVATIVE gates {
    rates(v - origin)
    m' = am*(1 - m) - bm*m
    h' = ah*(1 - h) - bh*h
    n' = an*(1 - n) - bn*n
}

PROCEDURE rates(u (mV)) {
    am = 0.32*linoid(13 - u, 4)
    bm = 0.28*linoid(u - 40, 5)
    ah = 0.128*exp((17 - u)/18)
    bh = 4/(1 + exp((40 - u)/5))
    an = 0.032*linoid(15 - u, 5)
    bn = 0.5*exp((10 - u)/40)
}

FUNCTION linoid(x (mV), width (mV)) {
    if (fabs(x) < 1e-6) {
        linoid = width
    } else {
        linoid = x/(exp(x/width) - 1)
    }
}
