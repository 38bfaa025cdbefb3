#include "start/predictor.hpp"

#include "errors.hpp"

namespace qproxip {
namespace {

using Table = Predictor::Table;

double entry_of(const Sparse& matrix, int row, int column) {
    const int* first = matrix.index.data() + matrix.start[column];
    const int* last = matrix.index.data() + matrix.start[column + 1];
    const int* found =
        last - first == matrix.rows ? first + row : std::lower_bound(first, last, row);
    return found < last && *found == row ? matrix.value[found - matrix.index.data()] : 0;
}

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

}  // namespace

void Predictor::check_shapes() const {
    const std::size_t features = part.size(), limits = 2 * Offset{variables} + inequalities;
    const std::size_t rank = components.size() / std::max<std::size_t>(features, 1);
    const std::size_t outputs = basis.size() / std::max<std::size_t>(targets.size(), 1);
    bool fits = variables > 0 && equalities >= 0 && inequalities >= 0 && rank > 0 && outputs > 0 &&
                row.size() == features && column.size() == features && offset.size() == features &&
                scale.size() == features && components.size() == rank * features &&
                !centres.empty() && centres.size() % rank == 0 &&
                weights.size() == (rank + centres.size() / rank) * outputs &&
                basis.size() == outputs * targets.size() && spread.size() == 2 * limits &&
                mean.size() == 2 * limits + variables + equalities;
    const int rows[] = {variables,  variables,  inequalities, inequalities,
                        equalities, equalities, variables,    variables};
    for (std::size_t f = 0; fits && f < features; ++f)
        fits = part[f] >= 0 && part[f] < 8 && row[f] >= 0 && row[f] < rows[part[f]] &&
               column[f] >= 0 && column[f] < variables;
    for (int target : targets) fits &= target >= 0 && target < length(mean);
    if (!fits) refuse<std::invalid_argument>("its tables do not fit together");
}

std::optional<Guess> Predictor::predict(const Problem& p) const {
    if (p.variables() != variables || p.A.rows != equalities || p.G.rows != inequalities)
        return std::nullopt;
    const Sparse* matrices[] = {&p.P, nullptr, &p.G, nullptr, &p.A, nullptr, nullptr, nullptr};
    const Vector* vectors[] = {nullptr, &p.q, nullptr, &p.h, nullptr, &p.b, &p.lb, &p.ub};
    Table input(part.size()), u(components.size() / part.size());
    double squares = 0;
    for (int f = 0; f < length(part); ++f) {
        const double value = vectors[part[f]] ? (*vectors[part[f]])[row[f]]
                                              : entry_of(*matrices[part[f]], row[f], column[f]);
        input[f] = std::isfinite(value) ? std::clamp((value - offset[f]) * scale[f], -1e6, 1e6) : 0;
        squares += input[f] * input[f];
    }
    multiply(components, input, u);
    Table distance(centres.size() / u.size());
    for (int c = 0; c < length(u); ++c) {
        const float* past = &centres[c * distance.size()];
        for (int i = 0; i < length(distance); ++i)
            distance[i] += (past[i] - u[c]) * (past[i] - u[c]);
        squares -= u[c] * u[c];
    }
    // What the components leave out is as new as what they keep.
    const double nearest = *std::min_element(distance.begin(), distance.end()) + larger(squares, 0);
    Guess guess{mean, spread, std::sqrt(nearest) / usual_distance};
    for (float squared : distance)
        u.push_back(std::exp(squared * static_cast<float>(-1 / bandwidth)));
    Table coefficients(weights.size() / u.size()), change(targets.size());
    multiply(weights, u, coefficients);
    multiply(basis, coefficients, change);
    for (int t = 0; t < length(targets); ++t) guess.centre[targets[t]] += change[t];
    return guess;
}

}  // namespace qproxip
