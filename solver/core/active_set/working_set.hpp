// The limits that the dual method holds as equalities.
//
// Their own entries of their columns form a small matrix, whose factor is updated as one enters or
// leaves. It says how their multipliers must change to move their values.
#pragma once

#include "active_set/limit_columns.hpp"
#include "linalg/growing_ldl.hpp"

namespace qproxip {

struct ActiveLimit {
    int entry;    // in (x, y, Gx)
    double side;  // 1 at an upper limit and -1 at a lower one
    double multiplier;
};

class WorkingSet {
   public:
    explicit WorkingSet(LimitColumns& columns) : columns_(columns) {}

    int size() const { return length(limits_); }
    ActiveLimit& operator[](int position) { return limits_[position]; }
    auto begin() const { return limits_.begin(); }
    auto end() const { return limits_.end(); }

    void clear() {
        limits_.clear();
        factor_.clear();
    }

    void add(const ActiveLimit& limit) {
        const double* column = columns_.column(limit.entry);
        limits_.push_back(limit);
        new_row_.resize(limits_.size());
        for (int i = 0; i < size(); ++i) new_row_[i] = column[limits_[i].entry];
        factor_.append(new_row_.data());
    }

    void remove(int position) {
        limits_.erase(limits_.begin() + position);
        factor_.remove(position);
    }

    // Whether the last limit depends on the others.
    bool is_singular() const {
        // Beside the limit's own entry, or a share of its squared norm if the equalities cancel it.
        constexpr double kDependentPivot = 1e-11;
        constexpr double kLeastShareOfNorm = 0.01;
        if (limits_.empty()) return false;
        const int entry = limits_.back().entry;
        const double inverse_norm = columns_.inverse_norms()[entry];
        const double squared_norm = 1 / (inverse_norm * inverse_norm);
        const double own =
            larger(columns_.stored_column(entry)[entry], kLeastShareOfNorm * squared_norm);
        return !(factor_.last_pivot() > kDependentPivot * own);
    }

    // From how far each limit is exceeded, to the change of the multipliers that mends that.
    QPROXIP_INLINE void solve(double* change) { factor_.solve(change); }

    // Of a singular set: the change that moves no value, and presses harder on the last limit.
    QPROXIP_INLINE void find_null_direction(double* change) {
        std::fill_n(change, size(), 0.0);
        change[size() - 1] = limits_.back().side;
        factor_.backward(change);
    }

   private:
    LimitColumns& columns_;
    std::vector<ActiveLimit> limits_;
    GrowingLdl factor_;
    Vector new_row_;
};

}  // namespace qproxip
