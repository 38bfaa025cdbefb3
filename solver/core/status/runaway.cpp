#include "status/runaway.hpp"

#include <utility>

namespace qproxip {
namespace {

// A variable needs an explanation if it is this many times larger than any limit or cost.
constexpr double kRunaway = 1e4;
// A row that adds it up is one. But a chain of such rows could explain any size, link by link. So
// beyond so many levels of totals, a variable may only be this many times larger, as the level of a
// store can be.
constexpr int kMostLevels = 4;
constexpr double kLargestLevel = 1e7;
// A ray is ruled out while rounding accounts for less than this share of the objective's fall.
constexpr double kHiddenFall = 1e-3;

// Sizes are compared in the scaled variables.
double unit_of(const Units& units, int j) { return units.variable.empty() ? 1 : units.variable[j]; }

// The size that the limit `value <= limit` asks of that value.
double asked_by(double limit, double value, bool is_pressed) {
    const bool is_near = std::abs(value - limit) < std::abs(limit) / 2;
    return limit < 0 || (is_pressed && is_near) ? std::abs(limit) : 0;
}

double largest_asked_size(const Problem& p, const Point& point, const double* Gx,
                          const Units& units, double least_pressure) {
    const auto presses = [&](int j, double force) {
        return force > least_pressure * (units.of_entry(j) + std::abs(p.q[j]));
    };
    double asked = 0;
    for (int j = 0; j < p.variables(); ++j) {
        const double x = point.x[j];
        double size = larger(asked_by(p.ub[j], x, presses(j, point.z_box[j])),
                             asked_by(-p.lb[j], -x, presses(j, -point.z_box[j])));
        for (int r = p.P.start[j]; r < p.P.start[j + 1]; ++r)
            if (p.P.index[r] == j) size = larger(size, std::abs(p.q[j] / p.P.value[r]));
        asked = larger(asked, size / unit_of(units, j));
    }
    for (int i = 0; i < p.rows.columns; ++i) {
        const int row = i - p.A.rows;
        double norm = 0;
        bool is_pressed = false;
        for (int r = p.rows.start[i]; r < p.rows.start[i + 1]; ++r) {
            const double entry = std::abs(p.rows.value[r]);
            norm = larger(norm, entry * unit_of(units, p.rows.index[r]));
            is_pressed |= row >= 0 && presses(p.rows.index[r], entry * point.z[row]);
        }
        const double size = row < 0 ? std::abs(p.b[i]) : asked_by(p.h[row], Gx[row], is_pressed);
        if (norm > 0) asked = larger(asked, size / norm);
    }
    return asked;
}

template <class Visit>
void each_row_of(const Problem& p, int j, Visit visit) {
    for (int r = p.A.start[j]; r < p.A.start[j + 1]; ++r) visit(p.A.index[r]);
    for (int r = p.G.start[j]; r < p.G.start[j + 1]; ++r) visit(p.A.rows + p.G.index[r]);
}

// A total is large because its terms are many. So a variable is cleared if it is the only suspect
// in a row that holds it in place, as none can be that moves along a ray. `excess` is each
// variable's size over what is asked for.
bool clears_all_suspects(const Problem& p, const Vector& x, const double* Gx, Vector excess) {
    const auto is_suspect = [&](int j) { return excess[j] > kRunaway; };
    Indices suspects_in(p.rows.columns);
    for (int j = 0; j < length(x); ++j)
        if (is_suspect(j)) each_row_of(p, j, [&](int i) { ++suspects_in[i]; });
    Indices with_one;
    for (int i = 0; i < p.rows.columns; ++i)
        if (suspects_in[i] == 1) with_one.push_back(i);

    for (int level = 1; !with_one.empty(); ++level) {
        for (int i : std::exchange(with_one, {})) {
            if (suspects_in[i] == 0) continue;
            int r = p.rows.start[i];
            while (!is_suspect(p.rows.index[r])) ++r;
            const int j = p.rows.index[r];
            const int row = i - p.A.rows;
            const bool holds = row < 0 || p.h[row] - Gx[row] < std::abs(p.rows.value[r] * x[j]) / 2;
            if (!holds || (level > kMostLevels && excess[j] > kLargestLevel)) continue;
            excess[j] = 0;
            each_row_of(p, j, [&](int other) {
                if (--suspects_in[other] == 1) with_one.push_back(other);
            });
        }
    }
    return max_norm(excess) <= kRunaway;
}

}  // namespace

bool has_run_away(const Problem& problem, const Point& point, const double* Gx, const Units& units,
                  double least_pressure) {
    const double asked = largest_asked_size(problem, point, Gx, units, least_pressure);
    Vector excess(point.x.size());
    for (int j = 0; j < length(excess); ++j)
        excess[j] = excess_over(std::abs(point.x[j]) / unit_of(units, j), asked);
    return max_norm(excess) > kRunaway &&
           !clears_all_suspects(problem, point.x, Gx, std::move(excess));
}

bool could_hide_fall(const Problem& problem, const Vector& x, const double* Px_size,
                     double least_fall) {
    double fall = 0;
    double hidden = 0;
    for (int j = 0; j < problem.variables(); ++j) {
        if (std::isfinite(x[j] > 0 ? problem.ub[j] : problem.lb[j])) continue;
        fall -= problem.q[j] * x[j];
        hidden += kSumRounding * Px_size[j] * std::abs(x[j]);
    }
    return fall > least_fall && hidden > kHiddenFall * fall;
}

}  // namespace qproxip
