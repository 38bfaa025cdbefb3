#include "linalg/factorizer.hpp"

#include "errors.hpp"
#include "linalg/dense.hpp"
#include "linalg/dissection.hpp"
#include "linalg/ordering.hpp"
#include "linalg/sparse_ldl.hpp"
#include "room.hpp"

namespace qproxip {
namespace {

// An ordering must be this many times cheaper to replace a more stable one.
constexpr double kPriceOfStability = 1.5;
// From this size of factor, memory matters too, and any ordering that saves both is taken.
constexpr double kLargeFactorBytes = 1e8;

// The first ordering is the most stable, so a later one replaces it only if much cheaper.
Symbolic best_analysis(const Sparse& upper, int positive, const Settings& settings,
                       Watchdog& watchdog, std::string& dissection_failure) {
    const auto analyzed = [&](const Indices& order) {
        return analyze(upper, order, settings.factorization, watchdog);
    };
    const Flags hubs = find_hubs(upper);
    const std::optional<Indices> stable = variables_first_order(upper, hubs, positive, watchdog);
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
        const Dissected dissected = nested_dissection_order(core, hubs, watchdog);
        dissection_failure = dissected.failure;
        return !dissected.order.empty() && take_if_better(analyzed(dissected.order));
    };
    if (try_dissection()) return best;
    const double size = static_cast<double>(upper.columns) + upper.nonzeros();
    const bool fits = best.bytes <= settings.max_memory;
    if (stable && (!fits || cost_model::is_worth_second_ordering(best.cost, size)))
        take_if_better(analyzed(minimum_degree_order(upper, hubs, watchdog)));
    return best;
}

void require_memory(double bytes, const Settings& settings) {
    if (bytes > settings.max_memory)
        refuse<FactorLimit>("the factorisation needs ", std::llround(std::ceil(bytes)),
                            " bytes, but max_memory is ", std::llround(settings.max_memory),
                            "; raise max_memory or make the problem sparser");
}

}  // namespace

std::unique_ptr<Factorizer> make_factorizer(const Sparse& upper, int positive,
                                            const Settings& settings, Team& team,
                                            Watchdog& watchdog, const Approval& approve) {
    const auto submit = [&](const FactorPlan& plan) {
        require_memory(plan.bytes, settings);
        if (approve) return approve(plan);
        require_room(plan.bytes + plan.working_bytes);
    };
    const bool automatic = settings.factorization == Factorization::automatic;
    DensePlan plan = plan_dense(upper, positive);
    const auto dense_beats = [&](double rival) {
        return automatic && plan.bytes <= settings.max_memory &&
               cost_model::iteration(plan.cost) <= rival;
    };
    const auto dense = [&] {
        submit({"dense", 1.0 * plan.kept * upper.columns, plan.bytes, 0, {}});
        return make_dense(std::move(plan), positive, team);
    };
    if (settings.factorization == Factorization::dense ||
        dense_beats(cost_model::cheapest_sparse_iteration(upper.columns, upper.nonzeros())))
        return dense();
    std::string ordering_failure;
    const Symbolic symbolic = best_analysis(upper, positive, settings, watchdog, ordering_failure);
    if (dense_beats(cost_model::iteration(symbolic.cost))) return dense();
    const char* kind = symbolic.supernodes.empty() ? "simplicial" : "supernodal";
    submit({kind, symbolic.values, symbolic.bytes, sparse_working_bytes(upper, symbolic),
            ordering_failure});
    return make_sparse(upper, symbolic, positive, team, watchdog);
}

}  // namespace qproxip
