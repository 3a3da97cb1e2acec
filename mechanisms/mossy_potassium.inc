: Mossy fiber K channel, n^4, of which a share also has the Kv1.4 inactivation gate q.
: Engel & Jonas 2005 and Wissmann et al. 2003, with the rates of ModelDB 128079.

NEURON {
    RANGE g_k, potassium
    GLOBAL inactivating_fraction, q_moves
}
PARAMETER {
    g_k = 0 (S/cm2)
    inactivating_fraction = 1
    q_moves = 1
}
STATE { n q }
ASSIGNED { potassium (S/cm2) n_inf n_share q_inf q_share }

PROCEDURE potassium_rates(vm (mV)) {
    LOCAL opening, closing
    opening = 0.01*linoid(vm + 55, 10)
    closing = 0.125*exp(-(vm + 65)/80)
    n_inf = opening/(opening + closing)
    n_share = step_share(opening + closing)
    opening = 0.0000256077*exp(-vm/45.4217)
    closing = 0.0330402*logistic((vm + 45.6599)/2.30235)
    q_inf = opening/(opening + closing)
    q_share = q_moves*step_share(opening + closing)
}
