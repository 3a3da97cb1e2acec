: PV axon Na channel, m^3 h s. Fast gates: P. Jonas's basket cell model file (2017-18).
: Slow inactivation s: the voltage dependence of Fleidervish et al. 1996 (ModelDB 143671), with
: its rate of entry and its time of recovery at -70 mV as parameters.

NEURON {
    RANGE g_na, sodium, slow_share
    GLOBAL slow_entry_rate, slow_recovery_time, s_moves
}
PARAMETER {
    g_na = 0 (S/cm2)
    slow_share = 1 : of the channels that have the slow gate
    slow_entry_rate = 0.0034 (/ms)
    slow_recovery_time = 1649 (ms)
    s_moves = 1
}
STATE { m h s }
ASSIGNED { sodium (S/cm2) m_inf m_share h_inf h_share s_inf s_share }

PROCEDURE sodium_rates(vm (mV)) {
    LOCAL u, opening, closing
    u = vm - 20
    opening = 0.2567*linoid(u + 60.84, 9.722)
    closing = 0.1133*linoid(-(u + 30.253), 2.848)
    m_inf = opening/(opening + closing)
    m_share = step_share(warming(2.2)*(opening + closing))
    opening = 0.00105*exp(-u/20)
    closing = 4.827*logistic((u + 18.646)/12.452)
    h_inf = opening/(opening + closing)
    h_share = step_share(warming(2.9)*(opening + closing))
    opening = exp(-(vm + 70)/30)/slow_recovery_time
    closing = slow_entry_rate*logistic((vm + 17)/10)
    s_inf = opening/(opening + closing)
    s_share = s_moves*step_share(opening + closing)
}
