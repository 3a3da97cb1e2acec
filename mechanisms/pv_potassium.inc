: PV axon Kv3 channel, n1 n2^3, from P. Jonas's basket cell model file (2017-18).
: A share of it may have the slow inactivation gate q. No rates are published: its form is assumed.

NEURON {
    RANGE g_k, potassium
    GLOBAL inactivating_fraction, kv3_entry_rate, kv3_recovery_time, q_moves
}
PARAMETER {
    g_k = 0 (S/cm2)
    inactivating_fraction = 0
    kv3_entry_rate = 0.002 (/ms)
    kv3_recovery_time = 5000 (ms)
    q_moves = 1
}
STATE { n1 n2 q }
ASSIGNED { potassium (S/cm2) n1_inf n1_share n2_inf n2_share q_inf q_share }

PROCEDURE potassium_rates(vm (mV)) {
    LOCAL opening, closing
    opening = 0.0993*linoid(vm - 33.720, 12.742)
    closing = 0.1379*exp(-vm/500)
    n1_inf = opening/(opening + closing)
    n1_share = step_share(warming(3)*(opening + closing))
    opening = 0.0610*linoid(vm - 29.991, 27.502)
    closing = 0.001504*exp(-vm/17.177)
    n2_inf = opening/(opening + closing)
    n2_share = step_share(warming(3)*(opening + closing))
    opening = 1/kv3_recovery_time
    closing = kv3_entry_rate*logistic((vm + 20)/7)
    q_inf = opening/(opening + closing)
    q_share = q_moves*step_share(opening + closing)
}
