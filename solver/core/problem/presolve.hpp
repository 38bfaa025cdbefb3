// Removes empty and limitless rows, and variables that are fixed or stand alone. Turns singleton
// rows into bounds, and merges parallel rows into one two-sided row. A reduction that would expose
// a conflict is skipped: the method then finds the certificate, as it does for any other conflict.
#pragma once

#include "problem/model.hpp"
#include "problem/problem.hpp"
#include "settings.hpp"

namespace qproxip {

// A point of the model. `multiplier` holds those of the bounds, then those of the rows, positive
// at an upper limit and negative at a lower one.
struct ModelPoint {
    Vector x, multiplier;
};

class Presolve {
   public:
    // Writes the reduced problem to `model`. `problem` must outlive this object.
    Presolve(const Problem& problem, const Settings& settings, Model& model);

    // With `as_ray`, the objective and the fixed values count as zero.
    Point restore(const ModelPoint& point, bool as_ray) const;
    ModelPoint reduce(const Point& point) const;

    // From a value for each entry of the model, one for each variable and row of the problem.
    Vector to_caller(const Vector& values, double rest) const;

    // What the fixed variables add to x'Px + q'x.
    double objective_shift() const { return objective_shift_; }

   private:
    // A limit of a variable or row, which is `ratio` times the row `origin` of (A; G).
    struct Limit {
        double value;
        int origin;
        double ratio;
    };
    static constexpr int kOwnBound = -1;

    bool tighten(int target, int row, double ratio);
    void fix(int variable);
    void fix_if_alone(int variable);
    void reduce_short_rows();
    void merge_parallel_rows();
    void build(Model& model);

    const Problem* problem_;
    int n_;
    double tolerance_;
    const Sparse& rows_;
    std::vector<Limit> lower_, upper_;  // of the variables, then of the rows
    Vector shift_;                      // the size of what fixed variables took from each row
    Indices remaining_;                 // each row's entries in variables that are not fixed
    std::vector<char> removed_;
    Indices pending_, fixed_, kept_;
    double objective_shift_ = 0;
};

}  // namespace qproxip
