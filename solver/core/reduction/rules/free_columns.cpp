#include "reduction/activity.hpp"
#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// A pivot must be this share of the largest entry in its row or in its column.
constexpr double kLeastPivotShare = 0.01;
// A substitution may add this many entries, less those that it removes. More saved no work.
constexpr double kMostFill = 0;
// Other rows than the equation itself seldom imply a bound if they are longer than this.
constexpr int kLongestImplyingRow = 12;
// A column is searched for its largest entry only up to this length.
constexpr int kLongestSearchedColumn = 40;

double fill_of(const Row& row, const Column& column) {
    return (row.length - 1.0) * (column.length - 1.0) - (row.length + column.length - 1.0);
}

// The activity of a row without one variable, from that of the whole row.
Activity without(const WorkingProblem& problem, int i, Activity whole, Entry own) {
    const Interval term = problem.columns[own.index].limits.times(own.value);
    for (Side side : {Side::lower, Side::upper}) {
        Extreme& extreme = side == Side::lower ? whole.lowest : whole.highest;
        if (!term.has(side)) {
            --extreme.infinite;
            continue;
        }
        // The others are lost in the rounding of a term that outweighs them, as only one can.
        if (std::abs(term[side]) > extreme.size / 2) return activity_of(problem, i, own.index);
        extreme.sum -= term[side];
    }
    return whole;
}

bool is_implied_free(const WorkingProblem& problem, int equation, const Activity& whole,
                     Entry own) {
    const Interval bounds = problem.columns[own.index].limits;
    Sides implied{!bounds.has(Side::lower), !bounds.has(Side::upper)};
    for (const auto [i, coefficient] : problem.in_column(own.index)) {
        if (implied.lower && implied.upper) break;
        if (i != equation && problem.stored_in_row(i) > kLongestImplyingRow) continue;
        const Activity others =
            i == equation ? without(problem, i, whole, own) : activity_of(problem, i, own.index);
        const auto implies = [&, &row = problem.rows[i], coefficient = coefficient](Side side) {
            return implied[side] || implies_bound(row, others, coefficient, bounds, side);
        };
        implied = {implies(Side::lower), implies(Side::upper)};
    }
    return implied.lower && implied.upper;
}

// The variable with the shortest column, of those that the equation may be solved for.
std::optional<Entry> choose_pivot(WorkingProblem& problem, int i) {
    std::optional<Activity> activity;  // most equations have no variable that gets so far
    std::optional<Entry> best;
    for (const Entry entry : problem.in_row(i)) {
        const Column& column = problem.columns[entry.index];
        if (column.curved || !problem.may_substitute(i, entry.index)) continue;
        if (best && column.length >= problem.columns[best->index].length) continue;
        if (fill_of(problem.rows[i], column) > kMostFill) continue;
        if (!activity) activity = activity_of(problem, i);
        if (!is_implied_free(problem, i, *activity, entry)) continue;
        if (is_stable_pivot(problem, i, entry) && problem.may_eliminate(i, entry)) best = entry;
    }
    return best;
}

}  // namespace

bool is_stable_pivot(WorkingProblem& problem, int i, Entry pivot) {
    const double most = std::abs(pivot.value) / kLeastPivotShare;
    if (problem.largest_in_row(i) <= most) return true;
    if (problem.stored_in_column(pivot.index) > kLongestSearchedColumn) return false;
    for (const Entry entry : problem.in_column(pivot.index))
        if (std::abs(entry.value) > most) return false;
    return true;
}

void substitute_free_columns(WorkingProblem& problem) {
    for (int i = 0; i < length(problem.rows); ++i) {
        const Row& row = problem.rows[i];
        if (row.removed || row.is_planned || row.length < 3 || !row.limits.is_point()) continue;
        problem.watchdog.spend(kLongestImplyingRow * 1.0 * row.length);
        const std::optional<Entry> pivot = choose_pivot(problem, i);
        if (!pivot) continue;
        // At once, so that no other variable's bounds are then implied by these.
        problem.columns[pivot->index].limits = kEverything;
        problem.plan_substitution(i, *pivot);
    }
}

}  // namespace qproxip::reduction
