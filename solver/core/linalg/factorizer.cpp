#include "linalg/factorizer.hpp"

#include "errors.hpp"
#include "linalg/dense.hpp"
#include "linalg/simplicial.hpp"
#include "linalg/supernodal.hpp"

namespace qproxip {
namespace {

// Ordering and analysis cost about this much for each row and entry, spread over the iterations.
constexpr double kAnalysisCost = 4;
// Below this many multiplications for each entry of L, supernodes are too narrow to pay.
constexpr double kSupernodalIntensity = 14;

double iteration_cost(const Cost& cost) { return cost.factor + 3 * cost.solve; }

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
    const double without_fill =
        iteration_cost(simplicial_cost(upper.columns, upper.nonzeros(), upper.nonzeros()));
    if (settings.factorization == Factorization::dense ||
        dense_beats(without_fill + kAnalysisCost * size))
        return make_dense(std::move(plan), positive, settings);

    Symbolic symbolic = analyze(upper, settings, watchdog);
    const bool supernodal =
        automatic ? symbolic.multiplications > kSupernodalIntensity * symbolic.entries
                  : settings.factorization == Factorization::supernodal;
    const Cost cost = (supernodal ? supernodal_cost : simplicial_cost)(
        upper.columns, symbolic.entries, symbolic.multiplications);
    if (dense_beats(iteration_cost(cost))) return make_dense(std::move(plan), positive, settings);
    auto factorizer =
        (supernodal ? make_supernodal : make_simplicial)(std::move(symbolic), positive, settings);
    factorizer->cost = cost;
    return factorizer;
}

}  // namespace qproxip
