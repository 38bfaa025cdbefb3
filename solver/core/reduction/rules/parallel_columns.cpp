#include "linalg/parallel_lines.hpp"
#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// Parallel columns offer the same thing: `ratio` units of it for each of their own, at `price`.
struct Offer {
    int kind;  // the first column that offers it
    int column;
    double ratio;
    double price;
};

// By kind, and the cheapest first.
List<Offer> list_offers(const WorkingProblem& problem) {
    const auto takes_part = [&](int j) {
        const Column& column = problem.columns[j];
        return !column.removed && !column.curved && column.length > 0;
    };
    const auto counts = [&](int i) { return !problem.rows[i].removed; };
    List<Offer> offers;
    Flags is_listed(problem.columns.size());
    for (const auto [j, first, ratio] :
         find_parallel_lines(problem.by_column(), takes_part, counts)) {
        if (!std::exchange(is_listed[first], true))
            offers.push_back({first, first, 1, problem.columns[first].cost});
        const double price = problem.columns[j].cost / ratio;
        if (std::isfinite(price)) offers.push_back({first, j, ratio, price});
    }
    std::sort(offers.begin(), offers.end(), [](const Offer& a, const Offer& b) {
        return std::tie(a.kind, a.price, a.column) < std::tie(b.kind, b.price, b.column);
    });
    return offers;
}

int open_members(const Column& column) {
    const bool is_boxed =
        column.limits.has_near(Side::lower) && column.limits.has_near(Side::upper);
    return is_boxed ? 0 : column.open_members;
}

// Boxed columns fill the same part of their ranges, and those without a bound take equal amounts.
// Either way, columns that are alike get the same, in whatever order they are merged.
double share_of(const Column& merged, double ratio, const Column& kept) {
    if (const double open = open_members(merged) + open_members(kept); open > 0)
        return open_members(merged) / open;
    const double range = std::abs(ratio) * (merged.limits.upper - merged.limits.lower);
    return range / (range + (kept.limits.upper - kept.limits.lower) + kTiny);
}

void merge_equal_prices(WorkingProblem& problem, const Offer* first, const Offer* end) {
    const Offer* kept = first;
    for (const Offer* offer = first + 1; offer != end; ++offer) {
        if (cancelling_sum(offer->price, -kept->price) == 0)
            merge_columns(problem, offer->column, kept->column, offer->ratio / kept->ratio);
        else
            kept = offer;
    }
}

// Once an offer has no limit on `side`, each later one is of no use there, and goes to its other
// side. So these go from the cheapest for the upper side, and from the dearest for the lower.
template <class Iterator>
void fix_dominated(WorkingProblem& problem, Iterator first, Iterator end, Side side) {
    bool is_dominated = false;
    for (Iterator offer = first; offer != end; ++offer) {
        const Column& column = problem.columns[offer->column];
        if (column.removed) continue;
        const Side more = side_before(side, offer->ratio);
        const Side less = opposite(more);
        if (is_dominated && column.limits.has(less))
            problem.fix(offer->column, column.limits[less], only(less));
        else
            is_dominated |= !column.limits.has(more);
    }
}

}  // namespace

void merge_columns(WorkingProblem& problem, int j, int into, double ratio) {
    const Column& merged = problem.columns[j];
    Column& kept = problem.columns[into];
    const double share = share_of(merged, ratio, kept);
    kept.open_members = std::max(open_members(merged) + open_members(kept), 1);
    problem.records.push(
        MergedColumns{{}, merged.caller, kept.caller, ratio, share, merged.limits, kept.limits});
    kept.limits = kept.limits + merged.limits.times(ratio);
    kept.growth.inherit(merged.growth, 1 / std::abs(ratio));
    problem.remove_column(j);
}

void merge_parallel_columns(WorkingProblem& problem) {
    const List<Offer> offers = list_offers(problem);
    const Offer* const last = offers.data() + offers.size();
    for (const Offer* first = offers.data(); first != last;) {
        const Offer* end = first;
        while (end != last && end->kind == first->kind) ++end;
        merge_equal_prices(problem, first, end);
        fix_dominated(problem, first, end, Side::upper);
        fix_dominated(problem, std::reverse_iterator(end), std::reverse_iterator(first),
                      Side::lower);
        first = end;
    }
}

}  // namespace qproxip::reduction
