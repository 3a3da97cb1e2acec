TITLE A leak for each ion

NEURON {
    SUFFIX plain_leaks
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    USEION cl READ ecl WRITE icl VALENCE -1
    RANGE gna, gk, gcl
}
PARAMETER { gna = 0 (S/cm2) gk = 0 (S/cm2) gcl = 0 (S/cm2) }
ASSIGNED { v ena ek ecl ina ik icl }

BREAKPOINT {
    ina = gna*(v - ena)
    ik = gk*(v - ek)
    icl = gcl*(v - ecl)
}
