#include "reduction/reduction.hpp"

#include "reduction/rounds.hpp"

namespace qproxip {

using namespace reduction;

namespace {

// Its rows, columns and entries, but for the rows that presolve would turn into bounds.
double size_without_bounds(const Problem& problem) {
    double size = problem.variables();
    for (int i = 0; i < problem.rows.columns; ++i)
        if (const int entries = problem.rows.start[i + 1] - problem.rows.start[i]; entries > 1)
            size += 1 + entries;
    return size;
}

void append_row(const WorkingProblem& working, int i, Side side, Sparse& rows, Vector& limits) {
    const double sign = sign_of(side);
    for (const auto [j, value] : working.in_row(i)) {
        rows.index.push_back(j);
        rows.value.push_back(sign * value);
    }
    rows.start.push_back(count_entries(rows));
    ++rows.columns;
    limits.push_back(sign * working.rows[i].limits[side]);
}

}  // namespace

Reduction::Reduction(const Problem& caller, const Settings& settings, Tally& tally,
                     Watchdog& watchdog)
    : caller_(caller) {
    WorkingProblem working(caller, settings, records_, watchdog);
    apply_rules(working, tally);
    kept_share_ = working.size() / size_without_bounds(caller);
    write_problem(working);
    watchdog.check();
}

void Reduction::write_problem(const WorkingProblem& working) {
    Vector q, lb, ub;
    for (const Column& column : working.columns) {
        variables_.push_back(column.caller);
        q.push_back(column.cost);
        lb.push_back(column.limits.lower);
        ub.push_back(column.limits.upper);
    }
    const int n = length(q);
    Sparse A_rows{n, 0, {0}, {}, {}};
    Sparse G_rows = A_rows;
    for (Sparse* rows : {&A_rows, &G_rows}) {
        rows->index.reserve(working.by_row().nonzeros());
        rows->value.reserve(working.by_row().nonzeros());
    }
    Vector b, h;
    for (int i = 0; i < length(working.rows); ++i) {
        const Row& row = working.rows[i];
        if (row.limits.is_point()) {
            append_row(working, i, Side::upper, A_rows, b);
            equalities_.push_back({row.caller, Side::upper});
            continue;
        }
        for (Side side : {Side::upper, Side::lower}) {
            if (!row.limits.has(side)) continue;
            append_row(working, i, side, G_rows, h);
            inequalities_.push_back({row.caller, side});
        }
    }
    constant_ = working.constant;
    reduced_ = assemble_problem({working.P(), transpose(G_rows), transpose(A_rows), std::move(q),
                                 std::move(h), std::move(b), std::move(lb), std::move(ub)});
}

Point Reduction::reduce(const Point& point) const {
    Solution solution{point.x, point.z_box};
    for (const Vector* part : {&point.y, &point.z})
        solution.multiplier.insert(solution.multiplier.end(), part->begin(), part->end());
    records_.each([&](const auto& record) { record.redo(solution); });

    Point result;
    for (int j : variables_) {
        result.x.push_back(solution.x[j]);
        result.z_box.push_back(solution.multiplier[j]);
    }
    for (const Source& row : equalities_) result.y.push_back(solution.multiplier[row.entry]);
    for (const Source& row : inequalities_)
        result.z.push_back(larger(sign_of(row.side) * solution.multiplier[row.entry], 0));
    return result;
}

Point Reduction::restore(const Point& point, Meaning meaning) const {
    const int n = caller_.variables();
    Solution solution{Vector(n), Vector(caller_entries()), meaning};
    Vector& multiplier = solution.multiplier;
    for (int k = 0; k < length(variables_); ++k) {
        solution.x[variables_[k]] = point.x[k];
        multiplier[variables_[k]] = point.z_box[k];
    }
    for (int i = 0; i < length(equalities_); ++i) multiplier[equalities_[i].entry] = point.y[i];
    for (int i = 0; i < length(inequalities_); ++i)
        multiplier[inequalities_[i].entry] += sign_of(inequalities_[i].side) * point.z[i];
    records_.undo(solution);

    const auto first_y = multiplier.begin() + n;
    const auto first_z = first_y + caller_.A.rows;
    Point result{std::move(solution.x),
                 {first_y, first_z},
                 {first_z, multiplier.end()},
                 {multiplier.begin(), first_y}};
    // A bound or a sign that the other rows imply holds only as well as those rows do.
    for (double& z : result.z) z = larger(z, 0);
    if (meaning == Meaning::ray) return result;
    for (int j = 0; j < n; ++j) result.x[j] = std::clamp(result.x[j], caller_.lb[j], caller_.ub[j]);
    return result;
}

double Reduction::restoring_work() const {
    return cost_model::undoing(records_.records(), records_.terms());
}

Vector Reduction::to_caller(const Vector& values, double rest) const {
    Vector result(caller_entries(), rest);
    const double* value = values.data();
    for (int j : variables_) result[j] = *value++;
    for (const List<Source>* rows : {&equalities_, &inequalities_})
        for (const Source& row : *rows) result[row.entry] = *value++;
    return result;
}

List<Origin> Reduction::origins() const {
    const int n = caller_.variables();
    List<Origins> of_entry(caller_entries());
    for (int j = 0; j < n; ++j) of_entry[j] = {{j}, {n + j}};
    for (int i = 0; i < caller_.G.rows; ++i) of_entry[n + caller_.A.rows + i].upper = {2 * n + i};
    records_.each([&](const auto& record) { record.trace(of_entry); });

    List<Origin> result;
    for (Side side : {Side::lower, Side::upper})
        for (int j : variables_) result.push_back(of_entry[j][side]);
    for (const Source& row : inequalities_) result.push_back(of_entry[row.entry][row.side]);
    return result;
}

}  // namespace qproxip
