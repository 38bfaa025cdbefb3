// The end of a round: the working problem is written again, with its substitutions carried out and
// without what was removed.
#include "reduction/working_problem.hpp"

namespace qproxip::reduction {
namespace {

// An entry below this share of its terms has lost a quarter of its digits.
constexpr double kRemnant = 1e-4;
// The share of its tolerance by which a row of such entries is widened.
constexpr double kWidening = 0.01;

// Adds up the entries of one row, which come in any order and with repeats. One that cancels to
// the rounding of its terms is left out.
class RowBuilder {
   public:
    explicit RowBuilder(int columns) : place_(columns, kNone) {}

    void add(int column, double value) {
        int& place = place_[column];
        if (place == kNone) {
            place = length(entries_);
            entries_.push_back({{column, 0}, 0});
        }
        entries_[place].value += value;
        entries_[place].magnitude += std::abs(value);
    }

    // Whether all that is left of the row is the difference of nearly equal terms.
    bool has_cancelled() const {
        const auto is_remnant = [](const Sum& sum) {
            return std::abs(sum.value) < kRemnant * sum.magnitude;
        };
        return std::all_of(entries_.begin(), entries_.end(), is_remnant);
    }

    void move_to(Sparse& rows) {
        const auto is_before = [](Entry a, Entry b) { return a.index < b.index; };
        // A merge sort, since a long row is made of sorted runs that can defeat a quicksort.
        if (entries_.size() > kShortRow)
            std::stable_sort(entries_.begin(), entries_.end(), is_before);
        else
            std::sort(entries_.begin(), entries_.end(), is_before);
        for (const Sum& sum : entries_) {
            place_[sum.index] = kNone;
            if (std::abs(sum.value) <= kRounding * sum.magnitude) continue;
            rows.index.push_back(sum.index);
            rows.value.push_back(sum.value);
        }
        entries_.clear();
    }

   private:
    static constexpr std::size_t kShortRow = 100;

    struct Sum : Entry {
        double magnitude;  // of its terms
    };

    Indices place_;  // of each column, among the entries
    List<Sum> entries_;
};

template <class Lines>
void erase_removed(Lines& lines) {
    int kept = 0;
    for (auto& line : lines) {
        if (line.removed) continue;
        line.queued = false;
        line.is_planned = false;
        lines[kept++] = line;
    }
    lines.resize(kept);
}

}  // namespace

void WorkingProblem::substitute_in_vectors(int j) {
    const int defining = columns[j].defining_row;
    const double offset = rows[defining].limits.upper / pivot_[j];
    if (offset != 0)
        for (const auto [i, coefficient] : in_column(j))
            if (i != defining) shift_row(i, coefficient * offset);
    const double price = columns[j].cost / pivot_[j];
    const double price_magnitude = columns[j].cost_magnitude / std::abs(pivot_[j]);
    if (price != 0)
        for (const auto [k, coefficient] : in_row(defining))
            if (k != j)
                columns[k].add_cost(-price * coefficient, price_magnitude * std::abs(coefficient));
    constant += columns[j].cost * offset;
    rows[defining].removed = true;
}

// A row that was nearly a sum of equations says next to nothing. Scaling would blow what is left
// of it up into a limit like any other, errors and all, which may then cut off every solution.
void WorkingProblem::widen(Row& row) const {
    const double tolerance = tolerance_.of(row.caller - caller_variables_);
    const double room = larger(kWidening * tolerance, kRounding * row.magnitude);
    row.limits = {row.limits.lower - room, row.limits.upper + room};
}

Sparse WorkingProblem::rewritten_rows(const Indices& position, int kept_columns) {
    Sparse result{kept_columns, 0, {0}, {}, {}};
    result.start.reserve(rows.size() + 1);
    result.index.reserve(by_row().nonzeros());
    result.value.reserve(by_row().nonzeros());
    const Sparse& source = by_row();
    // Of those that remain as variables. `position` is smaller than `columns`, so it is quicker.
    const auto each_kept_entry = [&](int i, auto visit) {
        for (int p = source.start[i]; p < source.start[i + 1]; ++p)
            if (const int k = position[source.index[p]]; k != kNone) visit(k, source.value[p]);
    };
    RowBuilder builder(kept_columns);
    for (int i = 0; i < length(rows); ++i) {
        if (rows[i].removed) continue;
        if (rows[i].is_planned) {
            for (const auto [j, value] : in_row(i)) {
                if (position[j] != kNone) {
                    builder.add(position[j], value);
                    continue;
                }
                const double factor = -value / pivot_[j];
                each_kept_entry(columns[j].defining_row,
                                [&](int k, double other) { builder.add(k, factor * other); });
            }
            if (builder.has_cancelled()) widen(rows[i]);
            builder.move_to(result);
        } else {
            each_kept_entry(i, [&](int k, double value) {
                result.index.push_back(k);
                result.value.push_back(value);
            });
        }
        result.start.push_back(count_entries(result));
        ++result.columns;
        watchdog.spend(stored_in_row(i));
    }
    return result;
}

Sparse WorkingProblem::kept_part_of_P(const Indices& position, int kept_columns) const {
    Sparse result{kept_columns, kept_columns, Indices(kept_columns + 1), {}, {}};
    if (P_.nonzeros() == 0) return result;
    for (int j = 0; j < length(columns); ++j) {
        if (position[j] == kNone) continue;
        for (const auto [k, value] : Entries(P_, j, columns)) {
            result.index.push_back(position[k]);
            result.value.push_back(value);
        }
        result.start[position[j] + 1] = length(result.index);
    }
    return result;
}

void WorkingProblem::end_round() {
    Indices position(columns.size(), kNone);
    Indices substituted;
    int kept_columns = 0;
    for (int j = 0; j < length(columns); ++j) {
        if (columns[j].defining_row != kNone)
            substituted.push_back(j);
        else if (!columns[j].removed)
            position[j] = kept_columns++;
    }
    for (int j : substituted) substitute_in_vectors(j);
    by_column_ = {};
    own_rows_ = rewritten_rows(position, kept_columns);
    by_row_ = &own_rows_;
    P_ = kept_part_of_P(position, kept_columns);
    for (int j : substituted) columns[j].removed = true;
    erase_removed(rows);
    erase_removed(columns);
    for (Row& row : rows) {
        row.was_passed = false;
        row.largest = 0;
    }
    for (Column& column : columns) column.was_refused = false;
    begin_round();
}

}  // namespace qproxip::reduction
