#include "reduction/activity.hpp"
#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// How far inside the row's limit on `side` this extreme lies.
double room(const Row& row, Side side, const Extreme& extreme) {
    return sign_of(side) * (row.limits[side] - extreme.sum);
}

double rounding(const Row& row, const Extreme& extreme) {
    return kRounding * (row.magnitude + extreme.size);
}

bool is_forcing(const WorkingProblem& problem, int i, const Activity& activity, Side side) {
    const Row& row = problem.rows[i];
    const Extreme& furthest_inside = activity[opposite(side)];
    if (furthest_inside.infinite > 0) return false;
    const double noise = rounding(row, furthest_inside);
    const double most_room = room(row, side, furthest_inside);
    return most_room <= noise && problem.is_tolerated(i, -(most_room + noise));
}

bool is_redundant(const Row& row, const Activity& activity, Side side) {
    if (!row.limits.has(side)) return true;
    const Extreme& furthest_out = activity[side];
    if (furthest_out.infinite > 0) return false;
    return room(row, side, furthest_out) >= -kRounding * std::abs(row.limits[side]);
}

void force(WorkingProblem& problem, int i, Side side) {
    problem.record_row(i);
    problem.records.push(ForcingRow{{}, problem.rows[i].caller, side});
    problem.remove_row(i);
    for (const auto [j, coefficient] : problem.in_row(i))
        problem.fix(j, problem.columns[j].limits[side_before(opposite(side), coefficient)]);
}

}  // namespace

void reduce_by_activity(WorkingProblem& problem, int i) {
    Row& row = problem.rows[i];
    const Activity activity = activity_of(problem, i);
    const Sides redundant{is_redundant(row, activity, Side::lower),
                          is_redundant(row, activity, Side::upper)};
    if (redundant.lower && redundant.upper) return problem.remove_row(i);
    for (Side side : {Side::lower, Side::upper})
        if (is_forcing(problem, i, activity, side)) return force(problem, i, side);
    if (row.limits.is_point()) return;
    for (Side side : {Side::lower, Side::upper}) {
        if (!redundant[side] || !row.limits.has(side)) continue;
        row.limits[side] = kEverything[side];
        for (const Entry entry : problem.in_row(i)) problem.touch_column(entry.index);
    }
}

}  // namespace qproxip::reduction
