// The linear algebra of the dual active-set method, on the caller's data.
//
// An *entry* is a position in the vector (x, y, Gx), and stands for the row a of a limit on a'x.
// K = [P A'; A 0] is factored once. A multiplier on an entry's limit moves (x, y, Gx) along a fixed
// column, made from inverse(K) (a, 0) and kept until a matrix changes.
#pragma once

#include "workspace.hpp"

namespace qproxip {

class LimitColumns {
   public:
    enum class Factor {
        absent,
        unusable,  // P is not definite, or the factor does not fit into memory
        usable,
        proves_convex,  // and is usable
    };

    LimitColumns(const Problem& problem, Workspace& workspace)
        : problem_(problem), workspace_(workspace) {}

    Factor state() const { return state_; }
    void factor();
    void forget_factor() { state_ = Factor::absent; }
    // Also gives its memory back.
    void release_factor();
    void forget_columns();

    // From a right-hand side of K, to the change of (x, y, Gx).
    void solve(const double* rhs, double* change);
    // Adds `times` the entry's row a to a right-hand side.
    void add_row(int entry, double times, double* rhs) const;

    bool has_column(int entry) const { return slot_[entry] >= 0; }
    // The next column that is made may move it.
    const double* column(int entry) {
        if (!has_column(entry)) make_column(entry);
        return stored_column(entry);
    }
    const double* stored_column(int entry) const {
        return &columns_[Offset{slot_[entry]} * entries()];
    }

    int entries() const { return length(slot_); }
    // Of each entry's row a, in the metric of P's diagonal.
    const Vector& inverse_norms() const { return inverse_norm_; }

    double factor_cost() const { return factorizer_->cost.factor; }
    double column_cost() const { return column_cost_; }
    double column_bytes() const { return sizeof(double) * columns_.size(); }
    double bytes() const;

   private:
    bool measure_rows();
    void load_matrix();
    Factor factor_matrix();
    void make_column(int entry);

    const Problem& problem_;
    Workspace& workspace_;
    Factor state_ = Factor::absent;
    std::unique_ptr<Factorizer> factorizer_;
    Sparse upper_;       // the strict upper triangle of K
    Sparse next_upper_;  // where the next one is built, to be compared with it
    int variables_ = 0;  // in `upper_`
    Vector diagonal_;    // of K, regularised
    Vector squared_norm_, inverse_norm_;
    Vector row_;
    Indices slot_;    // of each entry's column, or -1
    Vector columns_;  // laid end to end
    double column_cost_ = 0;
};

}  // namespace qproxip
