: What every membrane shares: the pump, the leaks, the sum of currents by ion, and their meter.
: A cell's channels are fused with these into one mechanism, which NEURON visits once a step.
: The cell's file sets gated_na and gated_k, then calls sum_currents().

UNITS {
    (mA) = (milliamp)
    (mV) = (millivolt)
    (mM) = (milli/liter)
    (S) = (siemens)
}

NEURON {
    THREADSAFE
    USEION na READ ena, nai WRITE ina
    USEION k READ ek, ko WRITE ik
    USEION cl READ ecl WRITE icl VALENCE -1
    RANGE gated_na, gated_k, open_na, open_k, v_acting
    RANGE q_na, q_k, q_cl, q_pump, unfed_na, unfed_k, unfed_cl
    GLOBAL backward, metered, table_scale
}

PARAMETER {
    backward = 0 : 1 under backward Euler, 0 under Crank-Nicolson
    metered = 1 : 0 with fixed ions, where no pool needs the charges
    table_scale = 1 : rate tables have an entry every 0.2/table_scale mV
}

ASSIGNED {
    v (mV)
    dt (ms)
    ena (mV)
    ek (mV)
    ecl (mV)
    nai (mM)
    ko (mM)
    ina (mA/cm2)
    ik (mA/cm2)
    icl (mA/cm2)
    gated_na (S/cm2)
    gated_k (S/cm2)
    open_na (S/cm2)
    open_k (S/cm2)
    no_slope (S/cm2)
    v_before (mV)
    v_acting (mV)
    q_na (mA ms/cm2)
    q_k (mA ms/cm2)
    q_cl (mA ms/cm2)
    q_pump (mA ms/cm2)
    unfed_na (mA ms/cm2)
    unfed_k (mA ms/cm2)
    unfed_cl (mA ms/cm2)
}

INCLUDE "rate_forms.inc"
INCLUDE "leak.inc"
INCLUDE "pump.inc"

PROCEDURE start_membrane() {
    activate_pump()
    no_slope = 0
    v_acting = v
    q_na = 0
    q_k = 0
    q_cl = 0
    q_pump = 0
    unfed_na = 0
    unfed_k = 0
    unfed_cl = 0
}

PROCEDURE sum_currents() {
    run_pump()
    open_na = gated_na + g_na_leak
    open_k = gated_k + g_k_leak
    ina = open_na*(v - ena) + 3*i_pump
    ik = open_k*(v - ek) - 2*i_pump
    icl = g_cl_leak*(v - ecl) + i_cl_transport
    i = i_standing
    v_before = v
}

PROCEDURE meter_step() {
    : The charge that crossed in the step just taken, at the voltage the cable equation used.
    if (backward == 0) {
        v_acting = (v + v_before)/2
    } else {
        v_acting = v
    }
    if (metered != 0) {
        add_charges()
    }
}

PROCEDURE add_charges() {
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
