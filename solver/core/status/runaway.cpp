#include "status/runaway.hpp"

namespace qproxip {
namespace {

// A variable needs an explanation if it is this many times larger than any limit or cost.
constexpr double kRunaway = 1e4;

// A limit can only force a value to its own size if that value is near it.
double size_if_near(double limit, double value) {
    return std::abs(value - limit) < std::abs(limit) / 2 ? std::abs(limit) : 0;
}

// Sizes are compared in the scaled variables.
double unit_of(const Units& units, int j) { return units.variable.empty() ? 1 : units.variable[j]; }

double largest_forced_size(const Problem& p, const Vector& x, const double* Gx,
                           const Units& units) {
    double forced = 0;
    for (int j = 0; j < length(x); ++j) {
        double reach = larger(size_if_near(p.lb[j], x[j]), size_if_near(p.ub[j], x[j]));
        for (int r = p.P.start[j]; r < p.P.start[j + 1]; ++r)
            if (p.P.index[r] == j) reach = larger(reach, std::abs(p.q[j] / p.P.value[r]));
        forced = larger(forced, reach / unit_of(units, j));
    }
    for (int i = 0; i < p.rows.columns; ++i) {
        double norm = 0;
        for (int r = p.rows.start[i]; r < p.rows.start[i + 1]; ++r)
            norm = larger(norm, std::abs(p.rows.value[r]) * unit_of(units, p.rows.index[r]));
        const int row = i - p.A.rows;
        const double limit = row < 0 ? std::abs(p.b[i]) : size_if_near(p.h[row], Gx[row]);
        if (norm > 0) forced = larger(forced, limit / norm);
    }
    return forced;
}

template <class Visit>
void each_row_of(const Problem& p, int j, Visit visit) {
    for (int r = p.A.start[j]; r < p.A.start[j + 1]; ++r) visit(p.A.index[r]);
    for (int r = p.G.start[j]; r < p.G.start[j + 1]; ++r) visit(p.A.rows + p.G.index[r]);
}

// A total is large because its terms are many. So a variable is cleared if it is the only suspect
// in a row that holds it in place, as none can be that moves along a ray.
void clear_totals(const Problem& p, const Vector& x, const double* Gx, Flags& is_suspect) {
    Indices suspects_in(p.rows.columns);
    for (int j = 0; j < length(x); ++j)
        if (is_suspect[j]) each_row_of(p, j, [&](int i) { ++suspects_in[i]; });
    Indices with_one;
    for (int i = 0; i < p.rows.columns; ++i)
        if (suspects_in[i] == 1) with_one.push_back(i);

    while (!with_one.empty()) {
        const int i = with_one.back();
        with_one.pop_back();
        if (suspects_in[i] == 0) continue;
        int r = p.rows.start[i];
        while (!is_suspect[p.rows.index[r]]) ++r;
        const int j = p.rows.index[r];
        const int row = i - p.A.rows;
        const bool holds = row < 0 || p.h[row] - Gx[row] < std::abs(p.rows.value[r] * x[j]) / 2;
        if (!holds) continue;
        is_suspect[j] = false;
        each_row_of(p, j, [&](int other) {
            if (--suspects_in[other] == 1) with_one.push_back(other);
        });
    }
}

}  // namespace

bool has_run_away(const Problem& problem, const Vector& x, const double* Gx, const Units& units) {
    const double largest_usual = kRunaway * largest_forced_size(problem, x, Gx, units);
    Flags is_suspect(x.size());
    for (int j = 0; j < length(x); ++j)
        is_suspect[j] = std::abs(x[j]) / unit_of(units, j) > largest_usual;
    const auto has_suspect = [&] {
        return std::find(is_suspect.begin(), is_suspect.end(), true) != is_suspect.end();
    };
    if (!has_suspect()) return false;
    clear_totals(problem, x, Gx, is_suspect);
    return has_suspect();
}

}  // namespace qproxip
