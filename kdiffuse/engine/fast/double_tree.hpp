// Solves a branched double cable, by Hines's elimination with a symmetric 2 × 2 block at each node.
// double_cable.py gives the names of the rows. The nodes after the segments are forks.

extern "C" void solve(double* __restrict rows, double* __restrict work, long size) {
    const long width = work[0], count = work[1];
    const auto system = [&](int row, long node) -> double& { return rows[row * width + node]; };
    const double *order = work + ORDER * width, *parents = work + PARENT * width;
    for (long fork = size; fork < count; fork++) {
        system(INNER, fork) = system(OWN, fork), system(OUTER, fork) = system(GAP_OWN, fork);
        system(BETWEEN, fork) = system(INNER_SOURCE, fork) = system(OUTER_SOURCE, fork) = 0;
    }
    // Each block is replaced by its inverse, and its sources by the solution for a grounded parent.
    for (long k = 0; k < count; k++) {
        const long i = order[k], parent = parents[k];
        const double inner = system(INNER, i), between = system(BETWEEN, i);
        const double outer = system(OUTER, i), inverse = 1 / (inner * outer - between * between);
        const double aa = outer * inverse, au = between * inverse, uu = inner * inverse;
        const double a = aa * system(INNER_SOURCE, i) + au * system(OUTER_SOURCE, i);
        const double u = au * system(INNER_SOURCE, i) + uu * system(OUTER_SOURCE, i);
        const double g = system(AXIAL, i), gap_g = system(GAP_AXIAL, i);
        system(INNER, i) = aa, system(BETWEEN, i) = au, system(OUTER, i) = uu;
        system(INNER_SOURCE, i) = a, system(OUTER_SOURCE, i) = u;
        system(INNER, parent) -= g * g * aa;  // the root is its own parent, through no conductance
        system(BETWEEN, parent) += g * gap_g * au;
        system(OUTER, parent) -= gap_g * gap_g * uu;
        system(INNER_SOURCE, parent) += g * a;
        system(OUTER_SOURCE, parent) += gap_g * u;
    }
    for (long k = count - 2; k >= 0; k--) {
        const long i = order[k], parent = parents[k];
        const double a = system(AXIAL, i) * system(INNER_SOURCE, parent);
        const double u = system(GAP_AXIAL, i) * system(OUTER_SOURCE, parent);
        system(INNER_SOURCE, i) += system(INNER, i) * a + system(BETWEEN, i) * u;
        system(OUTER_SOURCE, i) += system(BETWEEN, i) * a + system(OUTER, i) * u;
    }
}
