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

bool Trail::ends_at(const Problem& problem, const Point& point) const {
    return last_.size() == point.x.size() + point.y.size() + 2 * count_limits(problem) &&
           limits_ == count_limits(problem) &&
           std::equal(point.x.begin(), point.x.end(), last_.begin());
}

bool Trail::extend(Guess& guess, bool predicted) {
    if (predicted != predicted_) count_ = 0, departure_.assign(last_.size(), 0), mean_ = last_;
    baseline_ = predicted ? guess.centre : mean_;
    if (count_ == 0) {
        variance_ = predicted ? guess.spread : Vector(2 * limits_);
        for (double& value : variance_) value *= value;
        lasting_ = departed_ = 0;
    }
    predicted_ = predicted;
    share_ = departed_ > 0 ? std::clamp(lasting_ / departed_, 0.0, 1.0) : !predicted;
    guess.centre = baseline_;
    for (int i = 0; i < length(last_); ++i) guess.centre[i] += share_ * departure_[i];
    guess.spread.resize(variance_.size());
    for (int i = 0; i < length(variance_); ++i) guess.spread[i] = std::sqrt(variance_[i]);
    guess.from_warm_start = true;
    return predicted || count_ > 0;
}

void Trail::record(const Problem& problem, const Point& solution, bool continues) {
    flatten(problem, solution, last_);
    limits_ = count_limits(problem);
    const double largest = max_norm(&last_[last_.size() - limits_], limits_);
    if (!continues) {
        usual_multiplier_ = largest;
        count_ = 0, mean_ = last_, departure_.assign(last_.size(), 0);
        return;
    }
    const double weight = 1 / smaller(++count_ + predicted_ * kFittedWeight, kMemory);
    const int first = length(last_) - 2 * limits_;
    double lasting = 0, departed = 0;
    for (int i = first; i < length(last_); ++i) {
        const double now = last_[i] - baseline_[i], error = now - share_ * departure_[i];
        double& variance = variance_[i - first];
        variance += weight * (error * error - variance);
        // Each entry counts by its own size, but no more than once.
        const double both = (departure_[i] * departure_[i] + now * now) / 2;
        const double scale = 1 / (variance + both + 1e-200);
        lasting += departure_[i] * now * scale, departed += both * scale;
    }
    lasting_ += weight * (lasting - lasting_), departed_ += weight * (departed - departed_);
    // Multipliers that are not unique grow with each start from the last, so those are not
    // followed.
    if (largest > kInflated * usual_multiplier_) {
        const int n = problem.variables();
        std::copy(baseline_.begin() + n, baseline_.begin() + first, last_.begin() + n);
        std::copy(baseline_.end() - limits_, baseline_.end(), last_.end() - limits_);
        usual_multiplier_ = usual_multiplier_ > 0 ? kCreep * usual_multiplier_ : largest;
    }
    for (int i = 0; i < length(last_); ++i) {
        mean_[i] += (last_[i] - mean_[i]) / smaller(count_ + 1, kMemory);
        departure_[i] = last_[i] - (predicted_ ? baseline_[i] : mean_[i]);
    }
}

}  // namespace qproxip
