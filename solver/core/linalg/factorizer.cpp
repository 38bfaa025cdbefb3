#include "linalg/factorizer.hpp"

#include "errors.hpp"
#include "linalg/dense.hpp"
#include "linalg/dissection.hpp"
#include "linalg/ordering.hpp"
#include "linalg/sparse_ldl.hpp"

namespace qproxip {
namespace {

// An ordering must be this many times cheaper to replace a more stable one.
constexpr double kPriceOfStability = 1.5;
// From this size of factor, memory matters too, and any ordering that saves both is taken.
constexpr double kLargeFactorBytes = 1e8;

// The first ordering is the most stable, so a later one replaces it only if much cheaper.
Symbolic best_analysis(const Sparse& upper, int positive, const Settings& settings,
                       Watchdog& watchdog) {
    const auto analyzed = [&](const Indices& order) {
        return analyze(upper, order, settings.factorization, settings.max_memory, watchdog);
    };
    const Flags hubs = find_hubs(upper);
    const std::optional<Indices> stable =
        variables_first_order(upper, hubs, positive, settings.max_memory, watchdog);
    Symbolic best = analyzed(stable ? *stable : minimum_degree_order(upper, hubs, watchdog));
    const auto take_if_better = [&](Symbolic other) {
        const bool leaner = best.bytes > larger(kLargeFactorBytes, other.bytes);
        const bool cheaper = (leaner ? 1 : kPriceOfStability) * cost_model::iteration(other.cost) <
                             cost_model::iteration(best.cost);
        const bool alone_fits = best.bytes > larger(settings.max_memory, other.bytes);
        if (cheaper || alone_fits) best = std::move(other);
        return cheaper || alone_fits;
    };
    const auto try_dissection = [&] {
        if (!cost_model::is_worth_dissection(best.cost, 0)) return false;
        const CoreGraph core = core_graph(upper, hubs, best, watchdog);
        if (!cost_model::is_worth_dissection(best.cost, length(core.neighbours))) return false;
        const std::optional<Indices> order = nested_dissection_order(core, hubs, watchdog);
        return order && take_if_better(analyzed(*order));
    };
    if (try_dissection()) return best;
    const double size = static_cast<double>(upper.columns) + upper.nonzeros();
    if (stable && cost_model::is_worth_second_ordering(best.cost, size))
        take_if_better(analyzed(minimum_degree_order(upper, hubs, watchdog)));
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
                                            const Settings& settings, Team& team,
                                            Watchdog& watchdog) {
    const bool automatic = settings.factorization == Factorization::automatic;
    DensePlan plan = plan_dense(upper, positive);
    const auto dense_beats = [&](double rival) {
        return automatic && plan.bytes <= settings.max_memory &&
               cost_model::iteration(plan.cost) <= rival;
    };
    if (settings.factorization == Factorization::dense ||
        dense_beats(cost_model::cheapest_sparse_iteration(upper.columns, upper.nonzeros())))
        return make_dense(std::move(plan), positive, settings);
    const Symbolic symbolic = best_analysis(upper, positive, settings, watchdog);
    if (dense_beats(cost_model::iteration(symbolic.cost)))
        return make_dense(std::move(plan), positive, settings);
    return make_sparse(upper, symbolic, positive, settings, team, watchdog);
}

}  // namespace qproxip
