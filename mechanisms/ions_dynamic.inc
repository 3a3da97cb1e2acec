: Dynamic mode: each ion's current goes to rxd, and a meter adds up the charge that has crossed.

NEURON {
    USEION na READ ena, nai WRITE ina
    USEION k READ ek, ko WRITE ik
    USEION cl READ ecl WRITE icl VALENCE -1
    RANGE q_na, q_k, q_cl, q_pump, unfed_na, unfed_k, unfed_cl
}

ASSIGNED {
    q_na (mA ms/cm2)
    q_k (mA ms/cm2)
    q_cl (mA ms/cm2)
    q_pump (mA ms/cm2)
    unfed_na (mA ms/cm2)
    unfed_k (mA ms/cm2)
    unfed_cl (mA ms/cm2)
}

BREAKPOINT {
    SOLVE advance
    CONDUCTANCE open_na USEION na
    CONDUCTANCE open_k USEION k
    CONDUCTANCE g_cl_leak USEION cl
    CONDUCTANCE i_slope
    sum_currents()
    i = i_standing
    i_slope = 0
}

PROCEDURE start_meter() {
    q_na = 0
    q_k = 0
    q_cl = 0
    q_pump = 0
    unfed_na = 0
    unfed_k = 0
    unfed_cl = 0
}

PROCEDURE meter_step() {
    if (backward != 0) {
        : Backward Euler hands rxd the currents at the old voltage; the slow clock adds the rest.
        unfed_na = unfed_na + dt*open_na*(v - v_before)
        unfed_k = unfed_k + dt*open_k*(v - v_before)
        unfed_cl = unfed_cl + dt*g_cl_leak*(v - v_before)
    }
    q_na = q_na + dt*open_na*(v_acting - ena)
    q_k = q_k + dt*open_k*(v_acting - ek)
    q_cl = q_cl + dt*(g_cl_leak*(v_acting - ecl) + i_cl_transport)
    q_pump = q_pump + dt*i_pump
}
