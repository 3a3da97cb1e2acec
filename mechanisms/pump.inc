: Na/K-ATPase: three Na out and two K in for each cycle, so one charge out.
: The dependence on Na inside and K outside is that of Somjen, Kager & Wadman 2008.

NEURON {
    RANGE pump_max, i_pump
    GLOBAL pump_scale, pump_half_na, pump_half_k, pump_frozen
}

PARAMETER {
    pump_max = 0 (mA/cm2)
    pump_scale = 1
    pump_half_na = 10 (mM)
    pump_half_k = 2 (mM)
    pump_frozen = 0
}

ASSIGNED {
    i_pump (mA/cm2)
    pump_activation
}

PROCEDURE activate_pump() {
    LOCAL na_site, k_site
    na_site = nai/(nai + pump_half_na)
    k_site = ko/(ko + pump_half_k)
    pump_activation = na_site*na_site*na_site*k_site*k_site
}

PROCEDURE run_pump() {
    if (pump_frozen == 0) {
        activate_pump()
    }
    i_pump = pump_scale*pump_max*pump_activation
}
