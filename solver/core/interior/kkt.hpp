// The linear system of a Newton step,
//     [P + diag(d_x)   C'        ] [dx]   [rhs_x]
//     [C               diag(d_y) ] [dy] = [rhs_y],      d_x > 0,  d_y < 0,
// with refinement, above whichever factoriser suits its pattern.
#pragma once

#include "interior/sections.hpp"
#include "linalg/factorizer.hpp"
#include "problem/model.hpp"

namespace qproxip {

// The blocks of [P C'; C 0] times (x, y). `constraints` holds C'y, then Cx.
struct Products {
    Vector Px, constraints;
};

class Kkt {
   public:
    Kkt(Tally& tally, Team& team) : tally_(tally), team_(team) {}

    // Keeps the ordering and the workspace of an earlier model if `same_pattern`.
    void set_up(const Model& model, bool same_pattern, const Settings& settings, Watchdog& watchdog,
                const Approval& approve);

    void multiply(const Vector& point, Products& products);
    // `added_diagonal` must stay as it is for as long as solutions are refined.
    void factor(const Vector& added_diagonal, Watchdog& watchdog);
    void solve(const Vector& rhs, Vector& solution);

    // How large an entry of the residual may be, in the rows of x and in those of y.
    struct Tolerance {
        double dual, primal;
    };
    // Improves a solution until it is within the tolerance, or stops gaining.
    struct Refinement {
        double first_error, error;  // the largest entry over its tolerance, before and after
        bool changed;
    };
    Refinement refine(const Vector& rhs, Tolerance tolerance, Vector& solution, Watchdog& watchdog);

    const Cost& cost() const { return factorizer_->cost; }
    double bytes() const { return factorizer_ ? factorizer_->bytes : 0; }
    bool skips_pinned() const { return factorizer_->skips_pinned; }

    void charge(double work) { tally_.work += work; }

   private:
    double residual(const Vector& rhs, Tolerance tolerance, const Vector& solution);

    Tally& tally_;
    Team& team_;
    Sections sections_;
    const Model* model_ = nullptr;
    std::unique_ptr<Factorizer> factorizer_;
    Products products_;
    Vector trial_;  // of a refinement
    const Vector* added_ = nullptr;
    Vector diagonal_;  // with P's, and empty if that is zero
};

}  // namespace qproxip
