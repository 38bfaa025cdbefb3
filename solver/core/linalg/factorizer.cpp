#include "linalg/factorizer.hpp"

#include "errors.hpp"
#include "linalg/dense.hpp"
#include "linalg/ordering.hpp"
#include "linalg/sparse_ldl.hpp"

namespace qproxip {
namespace {

// Ordering and analysis cost about this much for each row and entry, spread over the iterations.
constexpr double kAnalysisCost = 7;
constexpr double kFixedAnalysisCost = 500;
// A further ordering is tried once a factorisation costs this much for each row and entry.
constexpr double kWorthSecondOrdering = 100;
constexpr double kWorthDissection = 600;
// Nested dissection runs in a process of its own, whose start costs about this much an iteration.
constexpr double kDissectionStart = 1e7;
constexpr double kPriceOfStability = 1.5;
// From this size of factor, memory matters too, and any ordering that saves both is taken.
constexpr double kLargeFactorBytes = 1e8;

double iteration_cost(const Cost& cost) { return cost.factor + 3 * cost.solve; }

// The first ordering is the most stable, so a later one replaces it only if much cheaper.
Symbolic best_analysis(const Sparse& upper, int positive, const Settings& settings,
                       Watchdog& watchdog) {
    const auto analyzed = [&](const Indices& order) {
        return analyze(upper, order, settings.factorization, settings.max_memory, watchdog);
    };
    const std::optional<Indices> stable =
        variables_first_order(upper, positive, settings.max_memory, watchdog);
    Symbolic best = analyzed(stable ? *stable : minimum_degree_order(upper, watchdog));
    const auto consider = [&](Symbolic other) {
        const bool leaner = best.bytes > larger(kLargeFactorBytes, other.bytes);
        if ((leaner ? 1 : kPriceOfStability) * iteration_cost(other.cost) <
                iteration_cost(best.cost) ||
            best.bytes > larger(settings.max_memory, other.bytes))
            best = std::move(other);
    };
    const double size = static_cast<double>(upper.columns) + upper.nonzeros();
    if (stable && best.cost.factor > kWorthSecondOrdering * size)
        consider(analyzed(minimum_degree_order(upper, watchdog)));
    if (best.cost.factor > kWorthDissection * size + kDissectionStart && upper.nonzeros() > 0) {
        const Indices order = nested_dissection_order(upper, watchdog);
        watchdog.check();
        if (length(order) == upper.columns) consider(analyzed(order));
    }
    return best;
}

}  // namespace

void require_memory(double bytes, const Settings& settings) {
    if (bytes > settings.max_memory)
        refuse<MemoryLimit>("the factorisation needs at least ", std::llround(bytes),
                            " bytes, but max_memory is ", std::llround(settings.max_memory),
                            "; raise max_memory or make the problem sparser");
}

std::unique_ptr<Factorizer> make_factorizer(const Sparse& upper, int positive,
                                            const Settings& settings, Watchdog& watchdog) {
    const bool automatic = settings.factorization == Factorization::automatic;
    DensePlan plan = plan_dense(upper, positive);
    const auto dense_beats = [&](double rival) {
        return automatic && plan.bytes <= settings.max_memory && iteration_cost(plan.cost) <= rival;
    };
    const double size = static_cast<double>(upper.columns) + upper.nonzeros();
    const double entries = upper.nonzeros();
    const Cost without_fill =
        thin_cost(upper.columns, size, entries * entries / (2 * upper.columns + 1));
    if (settings.factorization == Factorization::dense ||
        dense_beats(iteration_cost(without_fill) + kAnalysisCost * size + kFixedAnalysisCost))
        return make_dense(std::move(plan), positive, settings);
    const Symbolic symbolic = best_analysis(upper, positive, settings, watchdog);
    if (dense_beats(iteration_cost(symbolic.cost)))
        return make_dense(std::move(plan), positive, settings);
    return make_sparse(upper, symbolic, positive, settings, watchdog);
}

}  // namespace qproxip
