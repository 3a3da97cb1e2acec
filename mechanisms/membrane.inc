: What every membrane shares: the pump, the leaks, and the sum of currents by ion.
: A cell's channels are fused with these into one mechanism, which NEURON visits once a step.
: The cell's file has open_channels(), which sets gated_na and gated_k, and advance().

UNITS {
    (mA) = (milliamp)
    (mV) = (millivolt)
    (mM) = (milli/liter)
    (S) = (siemens)
}

NEURON {
    THREADSAFE
    NONSPECIFIC_CURRENT i
    RANGE gated_na, gated_k, open_na, open_k, v_acting
    GLOBAL backward, table_scale
}

PARAMETER {
    backward = 0 : 1 under backward Euler, 0 under Crank-Nicolson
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
    i (mA/cm2)
    i_slope (S/cm2)
    gated_na (S/cm2)
    gated_k (S/cm2)
    open_na (S/cm2)
    open_k (S/cm2)
    v_before (mV)
    v_acting (mV)
}

INCLUDE "rate_forms.inc"
INCLUDE "leak.inc"
INCLUDE "pump.inc"
: The build copies ions_dynamic.inc or ions_fixed.inc to this name.
INCLUDE "ions.inc"

PROCEDURE start_membrane() {
    activate_pump()
    v_acting = v
    start_meter()
}

PROCEDURE sum_currents() {
    open_channels()
    run_pump()
    open_na = gated_na + g_na_leak
    open_k = gated_k + g_k_leak
    ina = open_na*(v - ena) + 3*i_pump
    ik = open_k*(v - ek) - 2*i_pump
    icl = g_cl_leak*(v - ecl) + i_cl_transport
    v_before = v
}

PROCEDURE end_step() {
    : The voltage that the cable equation used in the step just taken.
    if (backward == 0) {
        v_acting = (v + v_before)/2
    } else {
        v_acting = v
    }
    meter_step()
}
