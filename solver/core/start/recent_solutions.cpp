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

bool RecentSolutions::go_on_from(const Problem& problem, const Point& solution) {
    const bool same_shape = limits_ == count_limits(problem) &&
                            last_.size() == solution.x.size() + solution.y.size() + 2 * limits_;
    if (same_shape && std::equal(solution.x.begin(), solution.x.end(), last_.begin())) return true;
    flatten(problem, solution, last_);
    limits_ = count_limits(problem);
    usual_multiplier_ = largest_multiplier();
    if (same_shape && !baseline_is_predicted_ && has_multipliers(solution)) {
        for (int i = 0; i < length(last_); ++i) departure_[i] = last_[i] - mean_[i];
    } else {
        forget_errors();
    }
    return false;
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
    if (!has_errors()) {
        variance_ = guess.spread;
        for (double& value : variance_) value *= value;
        covariance_ = 0;
        mean_square_ = 0;
    }
    const double unmeasured_share = predicted ? 0 : 1;
    persisting_share_ =
        mean_square_ > 0 ? std::clamp(covariance_ / mean_square_, 0.0, 1.0) : unmeasured_share;
    baseline_.swap(guess.centre);
    guess.centre.resize(baseline_.size());
    add_departure(guess);
    guess.from_warm_start = true;
    return guess;
}

QPROXIP_SIMD void RecentSolutions::add_departure(Guess& guess) const {
    const double *baseline = baseline_.data(), *departure = departure_.data();
    const double* variance = variance_.data();
    double *centre = guess.centre.data(), *spread = guess.spread.data();
    const double share = persisting_share_;
    const int size = length(last_), pairs = length(variance_);
#pragma omp simd
    for (int i = 0; i < size; ++i) centre[i] = baseline[i] + share * departure[i];
#pragma omp simd
    for (int i = 0; i < pairs; ++i) spread[i] = std::sqrt(variance[i]);
}

void RecentSolutions::record(const Problem& problem, const Point& solution) {
    flatten(problem, solution, last_);
    ++recorded_;
    learn_errors();
    drop_inflated_multipliers(problem.variables());
    learn_departure();
}

QPROXIP_SIMD void RecentSolutions::learn_departure() {
    const double *last = last_.data(), *baseline = baseline_.data();
    double *mean = mean_.data(), *departure = departure_.data();
    const int size = length(last_);
    if (baseline_is_predicted_) {
#pragma omp simd
        for (int i = 0; i < size; ++i) departure[i] = last[i] - baseline[i];
        return;
    }
    const double weight = 1 / smaller(recorded_ + 1, kMemory);
#pragma omp simd
    for (int i = 0; i < size; ++i) {
        mean[i] += weight * (last[i] - mean[i]);
        departure[i] = last[i] - mean[i];
    }
}

QPROXIP_SIMD void RecentSolutions::learn_errors() {
    const double fitted = baseline_is_predicted_ ? kFittedWeight : 0;
    const double weight = 1 / smaller(recorded_ + fitted, kMemory);
    const int first_slack = length(last_) - 2 * limits_;
    double covariance = 0;
    double mean_square = 0;
    const double *last = last_.data() + first_slack, *baseline = baseline_.data() + first_slack;
    const double* departure = departure_.data() + first_slack;
    const double share = persisting_share_;
    double* variances = variance_.data();
#pragma omp simd reduction(+ : covariance, mean_square)
    for (int i = 0; i < 2 * limits_; ++i) {
        const double before = departure[i];
        const double now = last[i] - baseline[i];
        const double error = now - share * before;
        const double variance = variances[i] + weight * (error * error - variances[i]);
        variances[i] = variance;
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
