#include "start/predictor.hpp"

#include "errors.hpp"

namespace qproxip {
namespace {

using Table = Predictor::Table;

// Data this many times further from the past than usual gets no learned start.
constexpr double kTooNovel = 10;
// Nor does data of which more than this share lies beyond the largest input.
constexpr double kMostClipped = 0.25;

QPROXIP_SIMD void multiply(const Table& table, const Table& input, Table& output) {
    const Offset width = length(output);
    float* sum = output.data();
    int j = 0;
    for (; j + 4 <= length(input); j += 4) {
        const float *a = &table[j * width], *b = a + width, *c = b + width, *d = c + width;
        const float fa = input[j], fb = input[j + 1], fc = input[j + 2], fd = input[j + 3];
#pragma omp simd
        for (Offset i = 0; i < width; ++i) sum[i] += a[i] * fa + b[i] * fb + c[i] * fc + d[i] * fd;
    }
    for (; j < length(input); ++j)
        for (Offset i = 0; i < width; ++i) sum[i] += table[j * width + i] * input[j];
}

double sum_squares(const Table& values) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < length(values); ++i) sum += values[i] * values[i];
    return sum;
}

// Returns how many were too large.
int clip(Table& values, float largest) {
    int clipped = 0;
    for (float& value : values) {
        clipped += std::abs(value) > largest;
        value = std::clamp(value, -largest, largest);
    }
    return clipped;
}

bool all_below(const Indices& indices, int end) {
    return std::all_of(indices.begin(), indices.end(), [&](int i) { return i >= 0 && i < end; });
}

// Where each entry of a flat solution has gone.
Indices flat_order(const Reordering& moved) {
    Indices order;
    const auto append = [&](const Indices& part) {
        const int first = length(order);
        for (int position : part) order.push_back(first + position);
    };
    append(moved.variables);
    append(moved.equalities);
    for (int slacks_then_multipliers = 0; slacks_then_multipliers < 2; ++slacks_then_multipliers)
        for (const Indices* part : {&moved.variables, &moved.variables, &moved.inequalities})
            append(*part);
    return order;
}

// `values` go with the last entries of a flat solution.
void move_entries(const Indices& order, Vector& values) {
    const int first = length(order) - length(values);
    const Vector before = values;
    for (int i = 0; i < length(values); ++i) values[order[first + i] - first] = before[i];
}

}  // namespace

void Predictor::check_shapes() const {
    const std::size_t features = inputs.count();
    const std::size_t limits = 2 * Offset{shape.variables} + shape.inequalities;
    const std::size_t rank = components.size() / std::max<std::size_t>(features, 1);
    const std::size_t outputs = basis.size() / std::max<std::size_t>(targets.size(), 1);
    bool fits = shape.variables > 0 && shape.equalities >= 0 && shape.inequalities >= 0 &&
                rank > 0 && outputs > 0 && inputs.fit(shape) &&
                (!sentinels || sentinels->fit(shape)) && components.size() == rank * features &&
                !centres.empty() && centres.size() % rank == 0 &&
                weights.size() == (rank + centres.size() / rank) * outputs &&
                basis.size() == outputs * targets.size() && spread.size() == 2 * limits &&
                mean.size() == 2 * limits + shape.variables + shape.equalities &&
                all_below(targets, length(mean));
    if (following) {
        const Following& f = *following;
        for (std::size_t size : {f.sources.size(), f.regression_share.size(),
                                 f.previous_share.size(), f.intercept.size()})
            fits &= size == targets.size();
        fits &= f.spread.size() == spread.size() && all_below(f.sources, length(mean));
    }
    if (!fits) refuse<std::invalid_argument>("its tables do not fit together");
}

std::optional<Guess> Predictor::predict(const Problem& problem) const {
    Table input = inputs.read(problem, far);
    if (clip(input, largest_input) > kMostClipped * length(input)) return std::nullopt;
    Table u(components.size() / input.size());
    multiply(components, input, u);
    Table distance(centres.size() / u.size());
    for (int c = 0; c < length(u); ++c) {
        const float* past = &centres[c * distance.size()];
        for (int i = 0; i < length(distance); ++i)
            distance[i] += (past[i] - u[c]) * (past[i] - u[c]);
    }
    // What the components leave out is as new as what they keep.
    double left_out = larger(sum_squares(input) - sum_squares(u), 0);
    if (sentinels) left_out += sum_squares(sentinels->read(problem, far));
    const double nearest = *std::min_element(distance.begin(), distance.end()) + left_out;
    const double novelty = std::sqrt(nearest) / usual_distance;
    if (!(novelty < kTooNovel)) return std::nullopt;

    for (float squared : distance)
        u.push_back(std::exp(squared * static_cast<float>(-1 / bandwidth)));
    Table coefficients(weights.size() / u.size()), change(targets.size());
    multiply(weights, u, coefficients);
    multiply(basis, coefficients, change);
    Guess guess{mean, spread, novelty};
    for (int t = 0; t < length(targets); ++t) guess.centre[targets[t]] += change[t];
    return guess;
}

void Predictor::follow(const Vector& previous, Guess& guess) const {
    const Following& f = *following;
    for (int t = 0; t < length(targets); ++t) {
        double& entry = guess.centre[targets[t]];
        entry = f.intercept[t] + f.regression_share[t] * entry +
                f.previous_share[t] * previous[f.sources[t]];
    }
    guess.spread = f.spread;
    guess.errs_in_bursts = true;
}

double Predictor::table_entries() const {
    return components.size() + centres.size() + weights.size() + basis.size();
}

void Predictor::reorder(const Reordering& moved) {
    const auto fits = [](const Indices& order, int size) {
        return length(order) == size && all_below(order, size);
    };
    if (!fits(moved.variables, shape.variables) || !fits(moved.equalities, shape.equalities) ||
        !fits(moved.inequalities, shape.inequalities))
        refuse<std::invalid_argument>("the new order is for another shape");
    inputs.reorder(moved);
    if (sentinels) sentinels->reorder(moved);
    const Indices order = flat_order(moved);
    for (int& target : targets) target = order[target];
    move_entries(order, mean);
    move_entries(order, spread);
    if (!following) return;
    for (int& source : following->sources) source = order[source];
    move_entries(order, following->spread);
}

}  // namespace qproxip
