: Ion-specific leaks, and the two constant currents that make rest exact.
: i_cl_transport returns the Cl that leaks at rest. i_standing is carried by no ion: it holds the
: resting axial current, and the leak shift of fixed mode.

NEURON { RANGE g_na_leak, g_k_leak, g_cl_leak, i_cl_transport, i_standing }

PARAMETER {
    g_na_leak = 0 (S/cm2)
    g_k_leak = 0 (S/cm2)
    g_cl_leak = 0 (S/cm2)
    i_cl_transport = 0 (mA/cm2)
    i_standing = 0 (mA/cm2)
}
