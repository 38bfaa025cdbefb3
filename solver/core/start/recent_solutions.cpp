#include "start/recent_solutions.hpp"

namespace qproxip {
namespace {

// The solves that the averages reach back over, and how many a fitted spread counts as.
constexpr double kMemory = 30;
constexpr double kFittedWeight = 10;
// Multipliers this many times the usual are not followed, but raise the usual by this factor.
constexpr double kInflated = 3;
constexpr double kCreep = 1.02;

}  // namespace

bool RecentSolutions::ends_at(const Problem& problem, const Point& point) const {
    return limits_ == count_limits(problem) &&
           last_.size() == point.x.size() + point.y.size() + 2 * limits_ &&
           std::equal(point.x.begin(), point.x.end(), last_.begin());
}

void RecentSolutions::begin_at(const Problem& problem, const Point& solution) {
    flatten(problem, solution, last_);
    limits_ = count_limits(problem);
    usual_multiplier_ = largest_multiplier();
    forget_errors();
}

void RecentSolutions::forget_errors() {
    recorded_ = 0;
    mean_ = last_;
    departure_.assign(last_.size(), 0);
}

Guess RecentSolutions::guess_next(std::optional<Guess> prediction) {
    const bool predicted = prediction.has_value();
    if (predicted != baseline_is_predicted_) forget_errors();
    baseline_is_predicted_ = predicted;
    Guess guess = predicted ? std::move(*prediction) : Guess{mean_, Vector(2 * limits_)};
    baseline_ = guess.centre;
    if (!has_errors()) {
        variance_ = guess.spread;
        for (double& value : variance_) value *= value;
        covariance_ = 0;
        mean_square_ = 0;
    }
    const double unmeasured_share = predicted ? 0 : 1;
    persisting_share_ =
        mean_square_ > 0 ? std::clamp(covariance_ / mean_square_, 0.0, 1.0) : unmeasured_share;
    for (int i = 0; i < length(last_); ++i) guess.centre[i] += persisting_share_ * departure_[i];
    for (int i = 0; i < length(variance_); ++i) guess.spread[i] = std::sqrt(variance_[i]);
    guess.from_warm_start = true;
    return guess;
}

void RecentSolutions::record(const Problem& problem, const Point& solution) {
    flatten(problem, solution, last_);
    ++recorded_;
    learn_errors();
    drop_inflated_multipliers(problem.variables());
    const double remembered = smaller(recorded_ + 1, kMemory);
    for (int i = 0; i < length(last_); ++i) {
        mean_[i] += (last_[i] - mean_[i]) / remembered;
        departure_[i] = last_[i] - (baseline_is_predicted_ ? baseline_[i] : mean_[i]);
    }
}

void RecentSolutions::learn_errors() {
    const double fitted = baseline_is_predicted_ ? kFittedWeight : 0;
    const double weight = 1 / smaller(recorded_ + fitted, kMemory);
    const int first_slack = length(last_) - 2 * limits_;
    double covariance = 0;
    double mean_square = 0;
    for (int i = first_slack; i < length(last_); ++i) {
        const double before = departure_[i];
        const double now = last_[i] - baseline_[i];
        const double error = now - persisting_share_ * before;
        double& variance = variance_[i - first_slack];
        variance += weight * (error * error - variance);
        // Each entry counts by its own size, but no more than once.
        const double square = (before * before + now * now) / 2;
        const double scale = 1 / (variance + square + kTiny * kTiny);
        covariance += before * now * scale;
        mean_square += square * scale;
    }
    covariance_ += weight * (covariance - covariance_);
    mean_square_ += weight * (mean_square - mean_square_);
}

// Multipliers that are not unique grow with each start from the last. The baseline's replace them.
void RecentSolutions::drop_inflated_multipliers(int variables) {
    const double largest = largest_multiplier();
    if (!(largest > kInflated * usual_multiplier_)) return;
    std::copy(baseline_.begin() + variables, baseline_.end() - 2 * limits_,
              last_.begin() + variables);
    std::copy(baseline_.end() - limits_, baseline_.end(), last_.end() - limits_);
    usual_multiplier_ = usual_multiplier_ > 0 ? kCreep * usual_multiplier_ : largest;
}

double RecentSolutions::largest_multiplier() const {
    return max_norm(&last_[last_.size() - limits_], limits_);
}

}  // namespace qproxip
