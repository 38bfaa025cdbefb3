// What the predictor-corrector method tells its policy, and the names of the policy's actions.
#include "interior/predictor_corrector.hpp"

namespace qproxip {
namespace {

constexpr int kFirstStartFeature = 19;
constexpr int kPace = 38;
constexpr int kGrowth = 39;

}  // namespace

const Interface& PredictorCorrector::interface() {
    static const Interface names{{"starting",
                                  "primal_to_go",
                                  "dual_to_go",
                                  "gap_to_go",
                                  "mu_fall",
                                  "primal_lag",
                                  "dual_lag",
                                  "primal_step",
                                  "dual_step",
                                  "affine_primal_step",
                                  "affine_dual_step",
                                  "affine_mu",
                                  "last_mu",
                                  "lowest_product",
                                  "highest_product",
                                  "solve_error",
                                  "solve_cost",
                                  "quadratic_share",
                                  "corrector_gain",
                                  "violated_share",
                                  "negative_share",
                                  "slack_size",
                                  "multiplier_size",
                                  "primal_shift",
                                  "dual_shift",
                                  "gradient_pull",
                                  "equality_share",
                                  "limit_share",
                                  "planning",
                                  "warm",
                                  "novelty",
                                  "unsettled",
                                  "block_cost",
                                  "guided",
                                  "primal_surprise",
                                  "dual_surprise",
                                  "slack_spread",
                                  "multiplier_spread",
                                  "pace",
                                  "growth"},
                                 {{"centring", -1, 1, 0},
                                  {"boundary", -1, 1, 0},
                                  {"delta_x", -1, 1, 0},
                                  {"delta_y", -1, 1, 0},
                                  {"delta_z", -1, 1, 0},
                                  {"correctors", -1, 1, 0},
                                  {"start_primal", -1, 1, 0},
                                  {"start_dual", -1, 1, 0},
                                  {"second_order", -1, 1, 0},
                                  {"start_reflection", -1, 1, 0},
                                  {"start_evenness", -1, 1, 0},
                                  {"start_pull", -1, 1, 0},
                                  {"start_distance", -1, 1, 0},
                                  {"active_first", -1, 1, 0},
                                  {"active_finish", -1, 1, 0},
                                  {"recentre", -1, 1, 0}}};
    return names;
}

void PredictorCorrector::observe(Features& features) const {
    const Progress& now = workspace_.state.progress;
    const Settings& settings = workspace_.settings;
    const auto to_go = [&](const Residual& residual) {
        return log_ratio(larger(residual.excess(settings), 0.1), 1);
    };
    // A residual's share of the gap, beside that of the products.
    const auto lag = [&](double residual, double size) {
        return log_ratio(residual * size + 1e-4 * now.mu, now.mu);
    };
    features = {static_cast<float>(attempt_.starting),
                to_go(now.optimality.primal),
                to_go(now.optimality.dual),
                to_go(now.optimality.gap),
                log_ratio(now.mu, attempt_.first_mu),
                lag(now.primal, now.dual_size),
                lag(now.dual, now.primal_size),
                static_cast<float>(attempt_.taken.primal),
                static_cast<float>(attempt_.taken.dual),
                static_cast<float>(attempt_.affine.primal),
                static_cast<float>(attempt_.affine.dual),
                log_ratio(attempt_.affine_mu + 1e-5 * now.mu, now.mu),
                log_ratio(now.mu, attempt_.previous_mu),
                log_ratio(smaller(now.smallest_product, now.mu), now.mu),
                log_ratio(now.largest_product, now.mu),
                log_ratio(attempt_.solve_error + 1e-3, 1),
                log_ratio(workspace_.newton.solve_cost(), workspace_.kkt.cost().factor),
                static_cast<float>(std::abs(now.quadratic) /
                                   (std::abs(now.quadratic) + std::abs(now.linear) + kTiny)),
                static_cast<float>(attempt_.corrector_gain)};
    features[kPace] = attempt_.pace.mean();
    features[kGrowth] = log_ratio(now.primal_size, attempt_.first_size);
    if (attempt_.starting && attempt_.cold)
        cold_start_.describe(workspace_.state, trial_, &features[kFirstStartFeature]);
    if (attempt_.guide) {
        const GuidedStart::Quality& guess = attempt_.guide->quality();
        const float values[] = {
            1, log_ratio(guess.primal_surprise + 0.01, 1), log_ratio(guess.dual_surprise + 0.01, 1),
            log_ratio(guess.slack_spread, 1), log_ratio(guess.multiplier_spread, 1)};
        std::copy_n(values, attempt_.starting ? 5 : 1, &features[kFirstGuideFeature]);
    }
}

}  // namespace qproxip
