: HCN channel, carried by Na and K. Half-activation and time constant: Aponte et al. 2006.
: The slope of 10 mV, and a time constant that does not depend on voltage, are assumed.

NEURON {
    RANGE g_hcn, hcn
    GLOBAL hcn_na_share, r_moves
}
PARAMETER {
    g_hcn = 0 (S/cm2)
    hcn_na_share = 0.5
    r_moves = 1
}
STATE { r }
ASSIGNED { hcn (S/cm2) r_inf r_share }

PROCEDURE hcn_rates(vm (mV)) {
    r_inf = logistic(-(vm + 83.9)/10)
    r_share = r_moves*step_share(1/190)
}
