: Fixed mode: the mechanism holds its own concentrations and reversal potentials, and has no meter.
: NEURON's ion mechanisms would take about a third of each step.

NEURON { RANGE ena, ek, ecl, nai, ko }

BREAKPOINT {
    SOLVE advance
    CONDUCTANCE i_slope
    sum_currents()
    i = ina + ik + icl + i_standing
    i_slope = open_na + open_k + g_cl_leak
}

PROCEDURE start_meter() {}

PROCEDURE meter_step() {}
