TITLE Membrane of the hippocampal mossy fiber

NEURON { SUFFIX kd_mossy }

INCLUDE "membrane.inc"
INCLUDE "mossy_sodium.inc"
INCLUDE "mossy_potassium.inc"

INITIAL {
    start_membrane()
    rates(v*table_scale)
    m = m_inf
    h = h_inf
    n = n_inf
    q = q_inf
}

PROCEDURE open_channels() {
    sodium = g_na*m*m*m*h
    potassium = g_k*n*n*n*n*(1 - inactivating_fraction*(1 - q))
    gated_na = sodium
    gated_k = potassium
}

PROCEDURE advance() {
    end_step()
    rates(v*table_scale)
    m = m + m_share*(m_inf - m)
    h = h + h_share*(h_inf - h)
    n = n + n_share*(n_inf - n)
    q = q + q_share*(q_inf - q)
}

PROCEDURE rates(scaled (mV)) {
    TABLE m_inf, m_share, h_inf, h_share, n_inf, n_share, q_inf, q_share
        DEPEND dt, table_scale, q_moves FROM -200 TO 150 WITH 1750
    sodium_rates(scaled/table_scale)
    potassium_rates(scaled/table_scale)
}
