#include "linalg/parallel_lines.hpp"
#include "reduction/rules.hpp"

namespace qproxip::reduction {

void merge_parallel_rows(WorkingProblem& problem) {
    const auto takes_part = [&](int i) {
        return !problem.rows[i].removed && problem.rows[i].length > 1;
    };
    const auto counts = [&](int j) { return !problem.columns[j].removed; };
    for (const auto [i, earlier, ratio] :
         find_parallel_lines(problem.by_row(), takes_part, counts)) {
        const Row& row = problem.rows[i];
        Row& kept = problem.rows[earlier];
        const double weight = std::abs(ratio);
        const double magnitude = larger(kept.magnitude, row.magnitude / weight);
        const auto both = problem.intersect(kept.limits, i, row.limits.over(ratio),
                                            kRounding * magnitude, weight);
        if (!both) continue;
        problem.records.push(MovedLimits{{}, row.caller, kept.caller, both->moved, ratio});
        kept.limits = both->limits;
        kept.magnitude = magnitude;
        problem.remove_row(i);
    }
}

}  // namespace qproxip::reduction
