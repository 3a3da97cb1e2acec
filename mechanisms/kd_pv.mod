TITLE Membrane of the parvalbumin-expressing interneuron

NEURON { SUFFIX kd_pv }

ASSIGNED { celsius (degC) }

INCLUDE "membrane.inc"
INCLUDE "pv_sodium.inc"
INCLUDE "pv_potassium.inc"
INCLUDE "hcn.inc"

FUNCTION warming(q10) {
    warming = q10^((celsius - 23.5)/10)
}

INITIAL {
    start_membrane()
    rates(v*table_scale)
    m = m_inf
    h = h_inf
    s = s_inf
    n1 = n1_inf
    n2 = n2_inf
    q = q_inf
    r = r_inf
}

PROCEDURE open_channels() {
    sodium = g_na*m*m*m*h*(1 - slow_share*(1 - s))
    potassium = g_k*n1*n2*n2*n2*(1 - inactivating_fraction*(1 - q))
    hcn = g_hcn*r
    gated_na = sodium + hcn_na_share*hcn
    gated_k = potassium + (1 - hcn_na_share)*hcn
}

PROCEDURE advance() {
    end_step()
    rates(v*table_scale)
    m = m + m_share*(m_inf - m)
    h = h + h_share*(h_inf - h)
    s = s + s_share*(s_inf - s)
    n1 = n1 + n1_share*(n1_inf - n1)
    n2 = n2 + n2_share*(n2_inf - n2)
    q = q + q_share*(q_inf - q)
    r = r + r_share*(r_inf - r)
}

PROCEDURE rates(scaled (mV)) {
    TABLE m_inf, m_share, h_inf, h_share, s_inf, s_share, n1_inf, n1_share, n2_inf, n2_share,
        q_inf, q_share, r_inf, r_share
        DEPEND dt, table_scale, celsius, slow_entry_rate, slow_recovery_time, kv3_entry_rate,
        kv3_recovery_time, s_moves, q_moves, r_moves FROM -200 TO 150 WITH 1750
    sodium_rates(scaled/table_scale)
    potassium_rates(scaled/table_scale)
    hcn_rates(scaled/table_scale)
}
