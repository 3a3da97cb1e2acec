// Solves the double cable's system: a chain of symmetric 2 by 2 blocks. It follows vectors.hpp.
//
// Elimination along a chain waits for one division after another. So the chain is cut into as many
// pieces as there are lanes, and these are eliminated side by side. Each segment then follows the
// next one, and the last of the piece before. Those last segments form a short chain of their own.

template <class T> struct Pair { T inner, outer; };
template <class T> struct Block { Pair<T> inner, outer; };  // its rows

#define OVER_T template <class T> INLINE
OVER_T Pair<T> operator+(Pair<T> a, Pair<T> b) { return {a.inner + b.inner, a.outer + b.outer}; }
OVER_T Pair<T> operator-(Pair<T> a, Pair<T> b) { return {a.inner - b.inner, a.outer - b.outer}; }
OVER_T Pair<T> operator*(T a, Pair<T> b) { return {a * b.inner, a * b.outer}; }
OVER_T Pair<T> operator*(Pair<T> a, Pair<T> b) { return {a.inner * b.inner, a.outer * b.outer}; }
OVER_T T dot(Pair<T> a, Pair<T> b) { return a.inner * b.inner + a.outer * b.outer; }
OVER_T Pair<T> operator*(Block<T> a, Pair<T> b) { return {dot(a.inner, b), dot(a.outer, b)}; }
OVER_T Block<T> operator+(Block<T> a, Block<T> b) { return {a.inner + b.inner, a.outer + b.outer}; }
OVER_T Block<T> operator-(Block<T> a, Block<T> b) { return {a.inner - b.inner, a.outer - b.outer}; }
OVER_T Block<T> transposed(Block<T> a) {
    return {{a.inner.inner, a.outer.inner}, {a.inner.outer, a.outer.outer}};
}
OVER_T Block<T> operator*(Block<T> a, Block<T> b) {
    return {transposed(b) * a.inner, transposed(b) * a.outer};
}
OVER_T Block<T> inverse(Block<T> a) {  // of a symmetric one
    T between = -a.inner.outer, scale = 1. / (a.inner.inner * a.outer.outer - between * between);
    return {scale * Pair<T>{a.outer.outer, between}, scale * Pair<T>{between, a.inner.inner}};
}
INLINE Pair<double> lane(const Pair<Vec>& a, int k) { return {a.inner[k], a.outer[k]}; }
INLINE Block<double> lane(const Block<Vec>& a, int k) {
    return {lane(a.inner, k), lane(a.outer, k)};
}

// A segment's potentials are own + by_next * the next one's + by_before * those before its piece.
struct Eliminated {
    Pair<Vec> own;
    Block<Vec> by_next, by_before;
};
static_assert(sizeof(Eliminated) <= WORK_ROWS * sizeof(Vec));

constexpr double FAINT = 1e-100;  // µS, which keeps a fading link from the slow, subnormal numbers

// The next few segments of every piece, with a piece in each lane
INLINE void take(Vec* columns, const double* first, long length) {
    UNROLLED for (int k = 0; k < SIMD_WIDTH; k++) columns[k] = get(first + k * length);
    transpose<SIMD_WIDTH / 2>(columns);
}
INLINE void give(Vec* columns, double* first, long length) {
    transpose<SIMD_WIDTH / 2>(columns);
    UNROLLED for (int k = 0; k < SIMD_WIDTH; k++) put(first + k * length, columns[k]);
}

// The potentials take the place of the sources. The rows go on past the end, with uncoupled blocks.
extern "C" void solve(double* rows, Eliminated* work, long size) {
    const long length = (size + SIMD_WIDTH - 1) / SIMD_WIDTH;
    const long width = (size + 7) / 8 * 8 + PADDING;
    Block<Vec> block, link;  // a segment's own, and its µS to the end of the piece before
    Block<Vec> before = {};  // what that end's block and source gain from the elimination
    Pair<Vec> source, before_source = {};
    Block<Vec> inverted = {}, by_before = {{all(1), {}}, {{}, all(1)}};
    Pair<Vec> own = {};
    for (long first = 0; first < length; first += SIMD_WIDTH) {
        Vec given[SYSTEM_ROWS][SIMD_WIDTH];
        for (int row = 0; row < SYSTEM_ROWS; row++)
            take(given[row], rows + row * width + first, length);
        for (long k = 0, i = first; k < SIMD_WIDTH && i < length; k++, i++) {
            Pair<Vec> g = {given[AXIAL][k], given[GAP_AXIAL][k]}, faint = {all(FAINT), all(FAINT)};
            Block<Vec> by_next = {inverted.inner * g, inverted.outer * g};
            if (i) work[i - 1] = {own, by_next, by_before};
            Vec between = -given[BETWEEN][k];
            block = {{given[INNER][k], between}, {between, given[OUTER][k]}};
            block = block - Block<Vec>{g.inner * by_next.inner, g.outer * by_next.outer};
            source = Pair<Vec>{given[INNER_SOURCE][k], given[OUTER_SOURCE][k]} + g * own;
            link = {g.inner * by_before.inner + faint, g.outer * by_before.outer + faint};
            if (i == length - 1) break;
            inverted = inverse(block), own = inverted * source, by_before = inverted * link;
            before = before - transposed(link) * by_before;
            before_source = before_source + transposed(link) * own;
        }
    }

    // The last segments of the pieces
    Pair<double> ends[SIMD_WIDTH];
    Block<double> by_next_end[SIMD_WIDTH], end = lane(block, 0);
    Pair<double> end_source = lane(source, 0);
    for (int k = 1; k < SIMD_WIDTH; k++) {
        Block<double> end_inverted = inverse(end + lane(before, k));
        ends[k - 1] = end_inverted * (end_source + lane(before_source, k));
        by_next_end[k - 1] = end_inverted * transposed(lane(link, k));
        end = lane(block, k) - lane(link, k) * by_next_end[k - 1];
        end_source = lane(source, k) + lane(link, k) * ends[k - 1];
    }
    Pair<double> found = inverse(end) * end_source;
    Pair<Vec> next = {}, end_before = {};
    UNROLLED for (int k = SIMD_WIDTH - 1; k > 0; k--) {
        next.inner[k] = found.inner, next.outer[k] = found.outer;
        found = ends[k - 1] + by_next_end[k - 1] * found;
        end_before.inner[k] = found.inner, end_before.outer[k] = found.outer;
    }
    next.inner[0] = found.inner, next.outer[0] = found.outer;

    // Backwards, so that what is written past the end of a piece is then written over.
    for (long first = (length - 1) / SIMD_WIDTH * SIMD_WIDTH; first >= 0; first -= SIMD_WIDTH) {
        Vec inner[SIMD_WIDTH], outer[SIMD_WIDTH];
        UNROLLED for (long k = SIMD_WIDTH - 1; k >= 0; k--) {
            if (first + k < length - 1) {
                const Eliminated& one = work[first + k];
                next = one.own + one.by_before * end_before + one.by_next * next;
            }
            inner[k] = next.inner, outer[k] = next.outer;
        }
        give(inner, rows + INNER_SOURCE * width + first, length);
        give(outer, rows + OUTER_SOURCE * width + first, length);
    }
}
