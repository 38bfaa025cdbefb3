// The linear system of a Newton step,
//     [P + diag(d_x)   C'        ] [dx]   [rhs_x]
//     [C               diag(d_y) ] [dy] = [rhs_y],      d_x > 0,  d_y < 0,
// with refinement, above whichever factoriser suits its pattern.
#pragma once

#include "linalg/factorizer.hpp"
#include "problem/model.hpp"

namespace qproxip {

// The blocks of [P C'; C 0] times (x, y). `constraints` holds C'y, then Cx.
struct Products {
    Vector Px, constraints;
};

class Kkt {
   public:
    explicit Kkt(Tally& tally) : tally_(tally) {}

    // Keeps the ordering and the workspace of an earlier model if `same_pattern`.
    void set_up(const Model& model, bool same_pattern, const Settings& settings,
                Watchdog& watchdog);

    void multiply(const Vector& point, Products& products);
    void factor(const Vector& added_diagonal, Watchdog& watchdog);
    void solve(const Vector& rhs, Vector& solution);

    // Improves a solution until no entry of its residual exceeds 1 / weight, or it stops gaining.
    struct Refinement {
        double first_error, error;  // the largest weighted entry, before and after
        bool changed;
    };
    Refinement refine(const Vector& rhs, const Vector& weight, Vector& solution,
                      Watchdog& watchdog);

    const Cost& cost() const { return factorizer_->cost; }
    double bytes() const { return factorizer_ ? factorizer_->bytes : 0; }
    bool skips_pinned() const { return factorizer_->skips_pinned; }
    const char* factorizer_name() const { return factorizer_ ? factorizer_->name : ""; }

    void charge(double work) { tally_.work += work; }

   private:
    double residual(const Vector& rhs, const Vector& weight, const Vector& solution);

    Tally& tally_;
    const Model* model_ = nullptr;
    std::unique_ptr<Factorizer> factorizer_;
    Products products_;
    Vector added_, diagonal_, residual_, trial_;
};

}  // namespace qproxip
