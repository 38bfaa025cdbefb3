// Removes empty and limitless rows, and variables that are fixed or stand alone. Turns singleton
// rows into bounds, and merges parallel rows into one two-sided row. A reduction that meets a
// conflict beyond the tolerance is skipped, and the conflict is offered as a proof.
#pragma once

#include <utility>

#include "linalg/parallel_lines.hpp"
#include "problem/model.hpp"
#include "problem/tolerance.hpp"

namespace qproxip {

// A point of the model. `multiplier` holds those of the bounds, then those of the rows, positive
// at an upper limit and negative at a lower one.
struct ModelPoint {
    Vector x, multiplier;
};

class Presolve {
   public:
    explicit Presolve(const Problem& problem) : problem_(&problem) {}

    // The next run must then be one on new matrices.
    void turn_to(const Problem& problem) { problem_ = &problem; }

    // Writes the reduced problem to `model`. If the matrices are those of the last run and the same
    // entries go, it leaves the model's matrices alone, and returns true.
    bool run(const Settings& settings, bool same_matrices, Model& model);

    // The coupling that the last run replaced, or an empty one if that had other variables.
    Sparse take_earlier_coupling() { return std::exchange(earlier_coupling_, {}); }

    // Multipliers that would prove the worst conflict that it met, if any. They are not checked.
    std::optional<Point> conflict() const;

    // With `as_ray`, the objective and the fixed values count as zero.
    Point restore(const ModelPoint& point, bool as_ray) const;
    ModelPoint reduce(const Point& point) const;

    // From a value for each entry of the model, one for each variable and row of the problem.
    Vector to_caller(const Vector& values, double rest) const;

    // The caller's limit behind one of the model's, as guess.hpp numbers them, or -1; and how many
    // times the model's slack its own is.
    std::pair<int, double> origin(int entry, double sign) const {
        const Limit& limit = (sign > 0 ? upper_ : lower_)[kept_[entry]];
        if (limit.origin == kOwnBound) return {kept_[entry] + (sign > 0) * n_, 1};
        const int row = limit.origin - problem_->A.rows;
        return {row < 0 ? -1 : 2 * n_ + row, std::abs(ratio_[limit.origin])};
    }

    // What the fixed variables add to x'Px + q'x.
    double objective_shift() const { return objective_shift_; }

   private:
    // A limit of a variable or row, which came from the row `origin` of (A; G).
#pragma pack(push, 4)
    struct Limit {
        double value;
        int origin;
    };
#pragma pack(pop)
    static constexpr int kOwnBound = -1;
    static constexpr int kNothing = -1;

    // A row that cannot hold: by itself, or beside a limit of `target`, of which it is `ratio`
    // times.
    struct Conflict {
        int row;
        int target;
        double ratio;
        double side;  // 1 if the row's upper limit takes part, and -1 if its lower one does
        double violation;
    };

    const Sparse& rows() const { return problem_->rows; }
    bool is_tolerated(int row, double violation, double terms);
    bool tighten(int target, int row, double ratio);
    void fix(int variable, bool held = false);
    void fix_if_alone(int variable);
    void reduce_short_rows();
    void find_parallel_rows();
    void build_matrices(Model& model);
    void build_vectors(Model& model);

    const Problem* problem_;
    int n_ = 0;
    const Settings* settings_ = nullptr;
    std::optional<RowTolerance> tolerance_;  // found at the first conflict
    List<Limit> lower_, upper_;              // of the variables, then of the rows
    Vector shift_;                           // the size of what fixed variables took from each row
    Indices remaining_;                      // each row's entries in variables that are not fixed
    Flags removed_, before_merging_, when_built_;
    List<ParallelLine> parallel_;
    Vector ratio_;  // of each row to the variable or row that its limits went to
    List<Conflict> conflicts_;
    Indices pending_, fixed_, held_, kept_;
    Sparse earlier_coupling_;
    double objective_shift_ = 0;
};

}  // namespace qproxip
