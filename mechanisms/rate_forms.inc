: The two shapes from which the gates' rate equations are made.

FUNCTION linoid(x, k) {
    : x / (1 - exp(-x/k)), by its series near the removable singularity
    if (fabs(x/k) < 1e-6) {
        linoid = k + x/2
    } else {
        linoid = x/(1 - exp(-x/k))
    }
}

FUNCTION logistic(x) {
    logistic = 1/(1 + exp(-x))
}

FUNCTION step_share(rate) {
    : How much of the way to its steady state a gate moves in one time step.
    step_share = 1 - exp(-rate*dt)
}
