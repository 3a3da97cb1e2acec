: Mossy fiber Na channel, m^3 h. Engel & Jonas 2005, with the rates of ModelDB 128079.

NEURON { RANGE g_na, sodium }
PARAMETER { g_na = 0 (S/cm2) }
STATE { m h }
ASSIGNED { sodium (S/cm2) m_inf m_share h_inf h_share }

PROCEDURE sodium_rates(vm (mV)) {
    LOCAL u, opening, closing
    u = vm - 12
    opening = 93.8285*linoid(u - 105.023, 17.7094)
    closing = 0.168396*exp(-u/23.2707)
    m_inf = opening/(opening + closing)
    m_share = step_share(opening + closing)
    opening = 0.000353747*exp(-u/18.706)
    closing = 6.62694*logistic((u + 17.6769)/13.3097)
    h_inf = opening/(opening + closing)
    h_share = step_share(opening + closing)
}
