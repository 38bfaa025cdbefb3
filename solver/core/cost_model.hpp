// Counted work: what each operation is charged, and the choices that follow from the charges.
//
// One unit is about one multiply-add in a sparse loop, or a nanosecond. The coefficients were
// fitted to timings. They choose the factoriser and the phase, add up to a result's `work`, and so
// are what the policies are trained to save. A clock would make no two runs alike.
#pragma once

#include "linalg/vector.hpp"
#include "times.hpp"

namespace qproxip {

// Of one factorisation, and of one solve with it.
struct Cost {
    double factor = 0;
    double solve = 0;
};

// What one solve has spent so far.
struct Tally {
    double work = 0;
    int factorizations = 0;
    int newton_steps = 0;  // of an interior-point method, and block steps too
    int block_steps = 0;
    int dual_steps = 0;
    double policy_seconds = 0;  // only if the host asks for it
    Times times;
};

namespace cost_model {

// ---- Factorisations ----

// A multiply-add inside a dense product, which runs from registers.
constexpr double kDenseMultiply = 0.07;
// An entry of a sparse matrix or factor, reached through its index.
constexpr double kIndexedEntry = 0.9;

// Columns that are eliminated entry by entry. `updates` counts the pairs of entries in each.
inline Cost thin_columns(double columns, double entries, double updates) {
    constexpr double kPivot = 2;
    constexpr double kUpdate = 0.5;
    return {kPivot * columns + entries + kUpdate * updates, columns + kIndexedEntry * entries};
}

// One supernode, with the updates that it sends to later ones.
inline Cost panel(double width, double height) {
    constexpr Cost kPerPanel{80, 20};
    constexpr Cost kPerColumn{20, 10};
    constexpr Cost kPerEntry{0.6, 0.3};
    constexpr double kScatteredUpdate = 0.4;
    constexpr double kGatheredRow = 2;
    const double below = height - width;
    const double multiplications = width * (height * below + width * width / 3) / 2;
    return {kPerPanel.factor + kPerColumn.factor * width + kPerEntry.factor * width * height +
                kScatteredUpdate * below * below + kDenseMultiply * multiplications,
            kPerPanel.solve + kPerColumn.solve * width + kGatheredRow * height +
                kPerEntry.solve * width * height};
}

// A dense block of `kept` unknowns, after a diagonal block of `eliminated` ones.
inline Cost dense_block(double kept, double eliminated) {
    constexpr Cost kPerEntry{0.5, 0.22};
    constexpr Cost kPerKept{25, 12};
    constexpr Cost kPerEliminated{3, 4};
    const double entries = kept * (kept / 2 + eliminated);
    const double products = kDenseMultiply * kept * kept * (kept / 6 + eliminated / 2);
    return {products + kPerEntry.factor * entries + kPerKept.factor * kept +
                kPerEliminated.factor * eliminated,
            kPerEntry.solve * entries + kPerKept.solve * kept + kPerEliminated.solve * eliminated};
}

// What factorisers and orderings are compared by.
inline double iteration(const Cost& cost) {
    constexpr double kUsualSolves = 3;
    return cost.factor + kUsualSolves * cost.solve;
}

// The least that an iteration can cost on the sparse path: no fill, and its share of the analysis.
inline double cheapest_sparse_iteration(double columns, double entries) {
    constexpr double kAnalysisPerEntry = 7;
    constexpr double kFixedAnalysis = 500;
    const double size = columns + entries;
    const Cost without_fill = thin_columns(columns, size, entries * entries / (2 * columns + 1));
    return iteration(without_fill) + kAnalysisPerEntry * size + kFixedAnalysis;
}

// `graph_size` counts the rows and entries of the matrix, which an ordering's own cost follows.
inline bool is_worth_second_ordering(const Cost& best, double graph_size) {
    constexpr double kOrderingPerEntry = 100;
    return best.factor > kOrderingPerEntry * graph_size;
}

// Nested dissection usually halves a dear factor's cost, in each of some twenty iterations.
inline bool is_worth_dissection(const Cost& best, double edges) {
    constexpr double kSavedFactors = 10;
    constexpr double kDissectionPerEdge = 700;
    constexpr double kProcessStart = 1e8;  // METIS runs in a process of its own
    return kSavedFactors * best.factor > kDissectionPerEdge * edges + kProcessStart;
}

// ---- Interior-point steps, on a model of `size` variables and rows ----

// The vector operations around a solve: for each limit, and once for the calls themselves.
constexpr double kNewtonPerLimit = 5;
constexpr double kNewtonCalls = 150;

inline double kkt_product(double entries, double size) {
    return kIndexedEntry * entries + 2 * size;
}

inline double residuals(double size, double limits) { return 2 * size + 3 * limits; }

inline double newton_diagonal(double size, double limits) {
    return kNewtonPerLimit * limits + 2 * size + 4 * kNewtonCalls;
}

inline double newton_solve(const Cost& kkt, double size, double limits) {
    return kkt.solve + kNewtonPerLimit * limits + size + kNewtonCalls;
}

inline double line_search_trial(double limits) {
    constexpr double kLogarithm = 8;
    return kLogarithm * limits;
}

inline double recentring(double limits) { return 2 * line_search_trial(limits); }

// One more of Gondzio's correctors for each doubling of a factorisation's cost over a solve's.
inline double usual_correctors(double factor, double solve) {
    constexpr double kMostCorrectors = 6;
    return std::clamp(std::log2(factor / solve + 1) - 0.5, 0.0, kMostCorrectors);
}

// ---- What a solve costs besides its steps ----

// Presolve and the method's limits, for new vectors; and their matrices and scaling, if those are
// new.
inline double new_vectors(double size) {
    constexpr double kPerEntry = 12;
    return kPerEntry * size;
}

inline double new_matrices(double entries, double size) {
    constexpr double kPerEntry = 8;
    return kPerEntry * (entries + size);
}

// A point, from the caller's coordinates to the model's or back.
inline double change_of_coordinates(double size) {
    constexpr double kPerEntry = 4;
    return kPerEntry * size;
}

// A pass over a flat solution that streams through memory, for each entry.
constexpr double kFlatPass = 0.35;

inline double prediction(double table_entries, double flat_entries) {
    constexpr double kTableEntry = 0.1;
    return kTableEntry * table_entries + 3 * kFlatPass * flat_entries;
}

inline double following(double flat_entries) { return 3 * kFlatPass * flat_entries; }

// Both making the guess and learning from its error.
inline double recent_solutions(double G_entries, double flat_entries) {
    return kIndexedEntry * G_entries + 10 * kFlatPass * flat_entries;
}

inline double guided_start(double limits) {
    constexpr double kPerLimit = 15;
    return kPerLimit * limits;
}

// ---- Block steps ----

// A step's cost over a whole factorisation's, where a dense factor covers the free unknowns alone.
inline double block_step_share(double free_share) {
    constexpr double kProductsShare = 0.1;  // every step multiplies by the whole matrix
    return std::clamp(std::pow(free_share, 3), kProductsShare, 1.0);
}

// Block steps are tried with this many limits in doubt: from a guess, and to finish a run, which
// only a policy's boldness can bring about.
constexpr double kDoubtsAtStart = 10;
constexpr double kDoubtsAtFinish = 0.3;

// The whole factorisations that they may cost: in a try from a guess, and in all tries to finish a
// run. Of the tries that do finish one, 24 in 25 take one or two.
constexpr double kBlockBudgetAtStart = 4;
constexpr double kBlockBudgetAtFinish = 2;

// Where a step is cheap and P is dense, a share of all the limits may be in doubt as well.
inline double further_doubts(double step_share, bool dense_P, double limits) {
    constexpr double kCheapStep = 0.5;
    constexpr double kDoubtfulShare = 0.1;
    return step_share < kCheapStep && dense_P ? kDoubtfulShare * limits : 0;
}

// ---- The dual active-set method, which works on the caller's data ----

struct ProblemSize {
    double variables, equalities, inequalities;
    double P_entries, A_entries, G_entries;

    double size() const { return variables + equalities + inequalities; }
    double entries() const { return P_entries + A_entries + G_entries; }
};

// Matrices count as dense once this share of their entries is there.
constexpr double kDenseShare = 0.1;

// The method needs a factor of its own. On a first solve of a large and sparse problem, that would
// cost more than it is likely to save.
inline bool suits_first_dual_solve(const ProblemSize& p) {
    constexpr double kSmallSize = 100;
    return p.size() <= kSmallSize || p.entries() >= kDenseShare * p.variables * p.size();
}

// Presolve, scaling and analysis, which the dual method does without.
inline double interior_set_up(const ProblemSize& p) {
    constexpr double kFixed = 1e4;
    constexpr double kPerEntry = 8;
    return kFixed + kPerEntry * p.entries();
}

// A solve with the dual method's factor, before that factor exists.
inline double expected_dual_solve(const ProblemSize& p) {
    constexpr double kPerEntryOfP = 0.4;
    return kPerEntryOfP * p.P_entries;
}

// One limit's column: a solve, a product with G, and passes over the result.
inline double limit_column(const ProblemSize& p, double solve) {
    constexpr double kPerEntryOfG = 0.3;
    constexpr double kPasses = 3;
    return solve + kPerEntryOfG * p.G_entries + kPasses * p.size();
}

// An entry of a stored column, which a step adds to the point in a contiguous loop.
constexpr double kColumnEntry = 0.15;

inline double dual_step(double active, double size) {
    constexpr double kSmallFactorEntry = 0.4;
    return active * (kColumnEntry * size + kSmallFactorEntry * active) + size;
}

// From an empty active set to one of `active` limits, of which `new_columns` have no column yet.
inline double dual_descent(const ProblemSize& p, double active, double new_columns, double column,
                           bool columns_will_be_reused) {
    constexpr double kReusedShare = 0.1;
    const double columns = new_columns * column * (columns_will_be_reused ? kReusedShare : 1);
    return columns + kColumnEntry / 2 * active * active * p.size();
}

inline double assessment(const ProblemSize& p) {
    constexpr double kPerEntry = 0.5;
    constexpr double kPerTest = 10;
    return kPerEntry * p.entries() + kPerTest * p.size();
}

// What the interior-point method is expected to need, judged from the dual method's own factor.
inline double interior_solve(const ProblemSize& p, double factor, double column) {
    constexpr double kIterations = 10;
    constexpr double kSolvesPerIteration = 6;
    constexpr double kVectorPasses = 30;
    const double normal_equations =
        kDenseMultiply / 2 * p.G_entries * p.G_entries / (p.inequalities + 1);
    const double per_iteration =
        factor + normal_equations + kSolvesPerIteration * column + kVectorPasses * p.size();
    return interior_set_up(p) + kIterations * per_iteration;
}

// Whether block steps would reach so many active bounds and rows for less than `dual_cost`.
inline bool block_steps_beat(double dual_cost, const ProblemSize& p, double bounds, double rows) {
    constexpr double kUsualSteps = 5;
    constexpr double kFactorPerCube = 0.012;  // a sixth of a dense multiply-add
    const double free = p.variables - bounds + rows + p.equalities;
    const double step = kFactorPerCube * free * free * free + p.entries();
    const bool dense = p.entries() >= kDenseShare * p.variables * p.variables;
    return bounds > rows && dense && interior_set_up(p) + kUsualSteps * step < dual_cost;
}

// ---- The reduction ----

// `size` counts the rows, columns and entries that the round begins with.
inline double reduction_round(double size) {
    constexpr double kPerEntry = 25;
    return kPerEntry * size;
}

// The rules need entries in columns that P does not touch. A start leaves fewer steps to save on,
// and suits a reduced model less well.
inline bool is_worth_reducing(double linear_entries, bool has_start) {
    constexpr double kLeastEntries = 3000;
    constexpr double kLeastEntriesWithStart = 200000;
    return linear_entries >= (has_start ? kLeastEntriesWithStart : kLeastEntries);
}

// A reduction that leaves more of the problem than this saves less than undoing it costs.
constexpr double kMostKeptShare = 0.9;

struct ReducedSolve {
    double reducing_work;
    double kept_share;
    ProblemSize reduced;
    double solve_work = 0;  // with the reduction's
};

// After an update, the whole model could keep its scaling and its ordering, and a reduced one
// cannot. What goes is cheaper than what stays, so its size overstates the saving.
inline bool is_worth_reducing_again(const ReducedSolve& last) {
    constexpr double kSetUpPerEntry = 150;
    constexpr double kOverstatement = 2;
    const double set_up = kSetUpPerEntry * (last.reduced.size() + last.reduced.entries());
    const double steps = last.solve_work - last.reducing_work;
    const double saved = steps * (1 / last.kept_share - 1) / kOverstatement;
    return saved > last.reducing_work + set_up;
}

inline double undoing(double records, double terms) {
    constexpr double kPerRecord = 4;
    return kPerRecord * records + kIndexedEntry * terms;
}

}  // namespace cost_model
}  // namespace qproxip
